# @package _global_
defaults:
  - override /features: rms

model:
  _target_: seizure_lightning.models.mlp.RMSMLP
  hidden: 15
  epochs: 100
  batch_size: 256
  lr: 0.001
  optimizer: adam  # the paper's SGD has a row for every sample; on one a second it barely moves
  optimizer_args: {}
  scheduler: null
  scheduler_args: {}
  weight_decay: 1.0e-5
post: {smooth: 5, threshold: 0.5}
