# @package _global_
# Band-pass filters, the SMM and an R-LLGMN, trained end to end.
defaults:
  - override /features: samples

t_l: 8
features: {band: [1, 80], scale: robust, sfreq: 200, notch: [50, 60]}
model:
  _target_: seizure_lightning.models.smmnet.SMMNet
  bands: [[4, 7], [8, 12], [25, 79]]  # Hz, where learning starts
  learn_bands: true
  window: 4
  states: 2
  t_l: ${t_l}
  epochs: 8
  batches_per_epoch: 20
  batch_size: 32
  lr: 0.03
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
post: {smooth: 5, threshold: 0.5}
