hydra:
  run:
    dir: .
  sweep:
    dir: ${output_dir}
    subdir: ${folder_name:${hydra.overrides.task}}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: seizure-lightning train
    header: Train and test a seizure detector. Override any key below, as in model=hmsmm
      data.root=DIR fold=all.
    footer: Add -m to sweep, as in -m t_l=1,15 'fold=range(20)'.
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][HYDRA] %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
    root:
      level: INFO
      handlers:
      - console
    loggers:
      logging_example:
        level: DEBUG
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: MULTIRUN
  searchpath: []
  callbacks: {}
  output_subdir: null
  overrides:
    hydra:
    - hydra.mode=MULTIRUN
    task:
    - data.synthetic.patients=3
    - data.synthetic.sfreq=200
    - data.synthetic.seconds=60
    - picture=false
    - model.epochs=2
    - t_l=1,3
    - fold=0
    - cache_dir='cache'
    - output_dir='sweep'
  job:
    name: train
    chdir: false
    override_dirname: cache_dir='cache',data.synthetic.patients=3,data.synthetic.seconds=60,data.synthetic.sfreq=200,fold=0,model.epochs=2,output_dir='sweep',picture=false,t_l=1,3
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: .
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      experiment: null
      launcher: null
      model: rllgmn
      logger: csv
      trainer: default
      features: smm
      data: default
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
seed: 0
protocol: leave_one_patient_out
fold: 0
subject: null
n_folds: 5
split_file: null
train_share: 0.5
t_l: 15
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
  t_l: ${t_l}
  states: 2
  components: 1
