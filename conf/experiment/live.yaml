# @package _global_
# The shipped causal model. Give cohorts with and without seizures, as in 'data.root=[A,B,C]'.
# Its threshold was chosen by scripts/evaluate_scalp.py, on cohorts that were held out whole.
defaults:
  - override /model: scalp

causal: true
model:
  calibration: [2.45, 0.03]
post: {threshold: 0.69}
false_alarms_per_day: null
protocol: kfold
fold: none
