# @package _global_
# Tries a Slurm sweep on this machine. All jobs start at once, so keep it small.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 240
    cpus_per_task: 1
