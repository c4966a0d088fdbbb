# @package _global_
defaults:
  - override /features: legmm

model:
  _target_: seizure_lightning.models.mpsforest.MPSForest
  windows: [8, 10]
  pooling: mean_max  # mean, max, none
  trees: 100
  max_levels: 5
protocol: patient_specific
post: {smooth: fit, threshold: f1, collar: fit}
