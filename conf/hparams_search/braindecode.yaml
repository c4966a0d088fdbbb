# @package _global_
defaults:
  - _optuna
  - override /model: braindecode

hydra:
  sweeper:
    params:
      model.lr: tag(log, interval(0.0005, 0.03))
      model.weight_decay: tag(log, interval(0.001, 0.3))
      model.augment.channel_dropout: choice(0.0, 0.3, 0.8)
      t_l: choice(4, 8)
