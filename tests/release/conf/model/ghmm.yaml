# @package _global_
defaults: [hmsmm, _self_]

model:
  _target_: seizure_lightning.models.hmsmm.GHMM
