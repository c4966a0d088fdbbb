# @package _global_
defaults:
  - override /features: samples

model:
  _target_: seizure_lightning.models.hmsmm.HMSMM
  post_seizure: 120  # seconds
  pseudo_count: 1.0
  max_iter: 50
  tol: 0.001  # nats a sample
  fine_tune: 0  # the most epochs of gradient descent after EM
  lr: 0.01
post: {smooth: 5, threshold: 0.5}
