# @package _global_
# braindecode's ShallowFBCSPNet, with the settings that a search chose on validation subjects of CHB-MIT.
defaults:
  - braindecode

model:
  architecture: ShallowFBCSPNet
  lr: 0.0069
  weight_decay: 0.0023
  augment: {channel_dropout: 0.0}
