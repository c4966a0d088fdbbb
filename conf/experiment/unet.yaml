# @package _global_
# The small network on raw EEG, as its figures in the manual were measured.
defaults:
  - override /model: unet

post: {threshold: 0.9}
false_alarms_per_day: null
trainer: {precision: bf16-mixed}  # 32-true is quicker on a CPU without bfloat16
protocol: kfold
fold: none
