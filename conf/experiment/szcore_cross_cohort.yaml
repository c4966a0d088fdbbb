# @package _global_
# SzCORE's test across data sets: train on all of data.root, and test on all of data.test_root.
protocol: other_cohort
fold: all
event_files: true
