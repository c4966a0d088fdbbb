seed: 0
protocol: leave_one_patient_out
fold: 0
subject: A
n_folds: 5
split_file: null
train_share: 0.5
time_series:
  first: 18000
  step: 3600
t_l: 15
causal: false
post:
  smooth: 5
  threshold: 0.5
  merge_gap: 0
  min_duration: 1
  collar: 0
false_alarms_per_day: null
output_dir: run
cache_dir: cache
picture: false
event_files: false
ckpt_path: null
init_from: null
shard: 0
shards: 1
data:
  root: in
  test_root: null
  same_names: error
  subjects: null
  exclude: null
  max_background: null
  unlisted: error
  skip_bad: false
  validation: auto
  num_workers: 0
  layout: auto
  subject_from: auto
  unit: null
  channel_map: null
  encoding: null
  labels: null
  columns:
    file: null
    subject: null
    date: null
    onset: null
    offset: null
    duration: null
    type: null
  words:
    seizure: []
    start: []
    end: []
    ignore: []
  times: auto
  date_order: auto
  default_duration: null
  detections_as_marks: false
  marks_by: null
  consensus: null
  ignore_columns: []
  synthetic:
    patients: 20
    sfreq: 500
    seconds: null
    seed: 0
features:
  channels: null
  montage: auto
  sfreq: null
  notch: null
  _target_: seizure_lightning.features.bandpower.BandPower
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  checkpoint_every: 300
logger:
  _target_: pytorch_lightning.loggers.CSVLogger
model:
  _target_: seizure_lightning.models.bandpower.BandPowerForest
  trees: 5
  leaf: 10
