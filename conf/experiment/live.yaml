# @package _global_
# The shipped causal model. Give cohorts with and without seizures, as in 'data.root=[A,B,C]'.
# Its threshold was chosen by scripts/evaluate_scalp.py, on cohorts that were held out whole.
defaults:
  - override /model: scalp

causal: true
model:
  calibration: [1.7, 0.4]
  calm: -0.5  # so that the weaker seconds of a long seizure do not become its background
post: {threshold: 0.8}
false_alarms_per_day: null
protocol: kfold
fold: none
