# @package _global_
defaults:
  - override /features: bandpower

model:
  _target_: seizure_lightning.models.bandpower.BandPowerForest
  trees: 100
  leaf: 10
post: {smooth: 5, threshold: 0.5}
