# @package _global_
# From the whole of CHB-MIT, Siena and TUSZ to a large `unet` and its SzCORE figures, on a GPU:
#   train experiment=databases 'data.root=[CHBMIT,SIENA,TUSZ/train,TUSZ/dev]' data.test_root=TUSZ/eval
# It has been run only at a tiny size, on synthetic files. The settings below are untried at full size.
defaults:
  - override /model: unet

data:
  same_names: same  # a patient of both train and dev is one person
  skip_bad: true
  validation: 0.1  # the subjects on whom the threshold is set
  num_workers: 8
model:
  size: large
  epochs: 50
  batches_per_epoch: 2000
  batch_size: 32
  lr: 0.002
trainer: {precision: bf16-mixed}
false_alarms_per_day: 3
protocol: other_cohort
fold: all
event_files: true
picture: false
