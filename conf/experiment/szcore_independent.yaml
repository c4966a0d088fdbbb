# @package _global_
# SzCORE's subject-independent cross-validation. Add protocol=kfold for a large cohort.
protocol: leave_one_patient_out
fold: all
event_files: true
