# @package _global_
defaults:
  - override /features: multiband

model:
  _target_: seizure_lightning.models.multiband.MultibandDetector
  width: 16
  members: 3
  without: []
  hmm: true
  epochs: 30
  batch_size: 16
  lr: 0.01
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
  weight_decay: 0.1
  jitter: 0.5
post: {threshold: 0.5}
