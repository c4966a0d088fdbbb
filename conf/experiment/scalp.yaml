# @package _global_
# The shipped model. Give cohorts with and without seizures, as in 'data.root=[A,B,C]'.
# With fold=all it is tested instead, in five folds by person.
defaults:
  - override /model: scalp

protocol: kfold
fold: none
