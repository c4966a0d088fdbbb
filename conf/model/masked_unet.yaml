# @package _global_
# Pretrains the channel encoder of unet without marks. It detects nothing.
defaults:
  - override /features: waves

model:
  _target_: seizure_lightning.models.unet.MaskedUNet
  size: small  # that of the unet which is to begin from it
  design: {}
  masked: 0.25  # of each channel's seconds
  epochs: 20
  batches_per_epoch: 100
  batch_size: 20
  lr: 0.005
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
  weight_decay: 0.1
