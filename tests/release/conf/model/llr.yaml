# @package _global_
defaults:
  - override /features: rms

model:
  _target_: seizure_lightning.models.mlp.LLR
  c: 1.0
post: {smooth: 5, threshold: 0.5}
