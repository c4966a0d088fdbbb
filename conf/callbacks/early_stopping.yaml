early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: val/loss  # or any metric, such as val/auc_roc with mode: max
  mode: min
  patience: 10
  min_delta: 0.0
