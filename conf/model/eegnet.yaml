# @package _global_
# braindecode's EEGNet, with the settings that a search chose on validation subjects of CHB-MIT.
defaults:
  - braindecode

model:
  architecture: EEGNet
  lr: 0.0128
  weight_decay: 0.02
  augment: {channel_dropout: 0.3}
