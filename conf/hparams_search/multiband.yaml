# @package _global_
defaults:
  - _optuna
  - override /model: multiband

hydra:
  sweeper:
    params:
      model.lr: tag(log, interval(0.002, 0.03))
      model.weight_decay: tag(log, interval(0.01, 1.0))
      model.width: choice(8, 16, 32)
      model.jitter: interval(0.0, 1.0)
