# @package _global_
# One epoch on the CPU, which stops at the first NaN in a gradient.
trainer:
  accelerator: cpu
  max_epochs: 1
  detect_anomaly: true
picture: false
