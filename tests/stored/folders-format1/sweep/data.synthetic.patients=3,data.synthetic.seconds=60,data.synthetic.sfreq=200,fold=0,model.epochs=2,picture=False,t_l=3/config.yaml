seed: 0
protocol: leave_one_patient_out
fold: 0
subject: null
n_folds: 5
split_file: null
train_share: 0.5
t_l: 3
post:
  smooth: 1
  threshold: f1
  merge_gap: 0
  min_duration: 1
  collar: 0
false_alarms_per_day: null
output_dir: sweep
cache_dir: cache
picture: false
shard: 0
shards: 1
data:
  root: null
  test_root: null
  same_names: error
  subjects: null
  exclude: null
  max_background: null
  unlisted: error
  skip_bad: false
  unit: null
  labels: null
  columns:
    file: null
    subject: null
    date: null
    onset: null
    offset: null
    duration: null
    type: null
  times: auto
  date_order: auto
  default_duration: null
  synthetic:
    patients: 3
    sfreq: 200
    seconds: 60
    seed: 0
features:
  channels: null
  montage: auto
  sfreq: null
  notch: null
  _target_: seizure_lightning.features.windows.WindowFeatures
  use:
  - smm
  band:
  - 25
  - 79
  window: 15
  channel: null
  cca: 0.99
  noise: 0.001
  lags:
  - 0.0
  - 0.0
  block: 300
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: 32-true
  max_epochs: null
  checkpoint_every: 300
logger:
  _target_: seizure_lightning.workflows.tracking.CsvTracker
model:
  epochs: 2
  batch_size: 32
  lr: 0.001
  optimizer: sgd
  _target_: seizure_lightning.models.rllgmn.RLLGMN
  t_l: 3
  states: 2
  components: 1
