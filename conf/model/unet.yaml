# @package _global_
defaults:
  - override /features: waves

model:
  _target_: seizure_lightning.models.unet.UNet
  size: small  # or large, for a GPU
  design: {}  # single numbers of the network, as in +model.design.width=64
  episodes: {}  # and of the way from its outputs to scores
  calibration: [1.0, 0.0]
  augment: {}  # a step's share of each batch, as in +model.augment.join=0
  freeze: null  # parts that stay fixed, or backbone for all that init_from has given
  epochs: 14
  batches_per_epoch: 100
  batch_size: 20
  lr: 0.005
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
  weight_decay: 0.1
post: {threshold: 0.5}
false_alarms_per_day: 3  # on the validation subjects
