seed: 0
protocol: leave_one_patient_out
fold: 0
subject: null
n_folds: 5
split_file: null
train_share: 0.5
time_series:
  first: 18000
  step: 3600
t_l: 7
causal: false
post:
  smooth: 1
  threshold: f1
  merge_gap: 0
  min_duration: 1
  collar: 0
false_alarms_per_day: null
output_dir: search-format1
cache_dir: null
picture: false
event_files: false
ckpt_path: null
init_from: null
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
  validation: auto
  num_workers: 0
  layout: auto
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
logger: {}
model:
  epochs: 2
  batch_size: 32
  lr: 0.06490667174879376
  optimizer: adam
  _target_: seizure_lightning.models.rllgmn.RLLGMN
  t_l: 7
  states: 2
  components: 2
search:
  objective: auc_roc
  validation: 0.25
