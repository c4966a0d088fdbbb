# @package _global_
# What every search has. A search of your own lists this among its defaults. Needs the `search` extra.
defaults:
  - override /hydra/sweeper: optuna

search:
  objective: auc_roc  # its mean over the validation subjects
  validation: 0.25  # their share of the training subjects
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1  # trials at once; raise it together with a launcher
    max_failure_rate: 1.0  # a trial that diverges does not end the search
    sampler:
      n_startup_trials: 6
