# @package _global_
defaults:
  - _optuna
  - override /model: rllgmn

hydra:
  sweeper:
    params:
      model.lr: tag(log, interval(0.0003, 0.1))
      model.optimizer: choice(sgd, adam)
      model.states: choice(1, 2, 3)
      model.components: choice(1, 2, 3)
      t_l: choice(3, 7, 11, 15)
