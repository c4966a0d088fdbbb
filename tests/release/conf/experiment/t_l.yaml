# @package _global_
# Furui et al. (2024): the metrics against the sequence length. Add 'fold=range(N)' for a job for each fold.
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      t_l: range(1,16,2)
