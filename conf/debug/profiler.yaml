# @package _global_
# One epoch under Lightning's profiler, whose report goes beside the fold's logs.
trainer:
  max_epochs: 1
  profiler:
    _target_: pytorch_lightning.profilers.SimpleProfiler
    filename: profile
picture: false
