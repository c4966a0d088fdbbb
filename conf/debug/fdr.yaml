# @package _global_
# Lightning's fast_dev_run: one batch each of training, validation and testing.
trainer:
  fast_dev_run: true
picture: false
