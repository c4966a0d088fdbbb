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
  weight_decay: 0.3
  jitter: 0.2
  mining_rounds: 2
  reach: 600  # seizure-free seconds that make a background
  calibration: [2.06, 0.12]
  most_change: 1.5  # log odds that a change from the background can add
  calm: 0.5
  hysteresis: 1.5
  episodes: {}  # single numbers of the way to scores, as in +model.episodes.longest_pause=0
post: {threshold: 0.5}
false_alarms_per_day: 8  # for each network alone, which alarms more often than their mean
