# @package _global_
# SzCORE's time-series cross-validation for personal models: train on at least 5 h and a seizure, test on the next hour,
# add that hour, and so on.
protocol: time_series
fold: all
event_files: true
