# @package _global_
# The shipped causal model. Give cohorts with and without seizures, as in 'data.root=[A,B,C]'.
# With fold=all it is tested instead, in five folds by person.
defaults:
  - override /model: scalp

causal: true
features:
  reach: 600  # a background from the past alone must follow a change of state sooner
false_alarms_per_day: 8
protocol: kfold
fold: none
