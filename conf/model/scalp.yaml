# @package _global_
defaults:
  - override /features: scalp

model:
  _target_: seizure_lightning.models.scalp.ScalpDetector
  width: 24
  members: 4
  without: []
  epochs: 20
  batch_size: 24
  lr: 0.01
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
  weight_decay: 0.2
  jitter: 0.25
  mining_rounds: 2
  faint_microvolts: 16.0
  huge_microvolts: 300.0
post: {threshold: 0.5}
false_alarms_per_day: 4
