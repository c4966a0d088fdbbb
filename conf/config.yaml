defaults:
  - _self_
  - data: default
  - features: smm
  - trainer: default
  - logger: csv
  - model: rllgmn  # a model brings its paper's features, protocol and post-processing
  - callbacks: null  # one, or a list such as [early_stopping,model_checkpoint]
  - launcher: cores
  - experiment: null
  - hparams_search: null
  - debug: null
  - override hydra/job_logging: none

seed: 0
# leave_one_patient_out, kfold, split_file; within a patient: patient_specific, patient_time, time_series,
# retrospective
protocol: leave_one_patient_out
fold: 0  # an index, all, or none to train on everyone
subject: null  # picks the fold by name instead
n_folds: 5  # of protocol=kfold
split_file: null  # of protocol=split_file
train_share: 0.5  # of the background, in protocol=patient_time
time_series:  # of protocol=time_series, in seconds
  first: 18000  # the least that is trained on
  step: 3600  # each model is tested on so much, and the next learns from it too
t_l: 15  # seconds in a sequence
causal: false  # whether to train and score with the past alone, as live use needs

post:  # lengths in seconds
  smooth: 1  # or fit
  threshold: f1  # the best F1 on the training data, a number, or retrospective
  merge_gap: 0
  min_duration: 1
  collar: 0  # or fit
false_alarms_per_day: null  # sets the threshold by this budget, on scores that the model was not fitted to

output_dir: outputs  # by default, a folder below this that is named by the overrides
cache_dir: null  # ~/.cache/seizure-lightning
picture: true
event_files: false  # whether to write the held-out events as SzCORE's evaluator reads them
ckpt_path: null  # a checkpoint of Lightning's from the same fold, to go on from
init_from: null  # a checkpoint, or a shipped model such as scalp, whose weights are fine-tuned
shard: 0  # `prepare` fills the cache for this one ...
shards: 1  # ... of so many parts of the cohort

hydra:
  run:
    dir: .
  output_subdir: null
  sweep:
    dir: ${expand_user:${output_dir}}
    subdir: ${job_folder:${hydra.sweep.dir},${hydra.overrides.task}}
  job:
    name: train
    chdir: false
  help:
    app_name: seizure-lightning train
    header: Train and test a seizure detector. Override any key below, as in model=hmsmm data.root=DIR fold=all.
    footer: Add -m to sweep, as in -m t_l=1,15 'fold=range(20)'.
