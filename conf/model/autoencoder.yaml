# @package _global_
defaults:
  - override /features: segments

model:
  _target_: seizure_lightning.models.autoencoder.Autoencoder
  compression: 10.5
  clip: 100.0  # µV
  epochs: 100
  batch_size: 64
  lr: 1.0e-4
  optimizer: adam
  optimizer_args: {}
  scheduler: null
  scheduler_args: {}
  validation: 0.2
  patience: 5
protocol: patient_time
post: {threshold: 3.0, min_duration: 10}  # a z-score, and seconds in a row
