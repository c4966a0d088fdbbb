# @package _global_
# A sweep as a Slurm job array. Needs the `slurm` extra, and a cache_dir that all nodes see.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    partition: null
    timeout_min: 240
    cpus_per_task: 4
    gpus_per_node: 1
    mem_gb: 16
    array_parallelism: 16
    max_num_timeout: 3  # a job that runs out of time is queued again, and goes on from its checkpoint
