# @package _global_
# braindecode's ATCNet, with the settings that a search chose on validation subjects of CHB-MIT.
defaults:
  - braindecode

model:
  architecture: ATCNet
  lr: 0.0047
  weight_decay: 0.059
  augment: {channel_dropout: 0.0}
