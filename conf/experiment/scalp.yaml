# @package _global_
# The shipped model. Give cohorts with and without seizures, as in 'data.root=[A,B,C]'.
# Its threshold was chosen by scripts/evaluate_scalp.py, on cohorts that were held out whole.
defaults:
  - override /model: scalp

post: {threshold: 0.84}
false_alarms_per_day: null
protocol: kfold
fold: none
