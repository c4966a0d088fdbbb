# The best checkpoint is the one that is tested, and that becomes model.ckpt.
model_checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: val/loss
  mode: min
  save_last: false
  save_top_k: 1
  dirpath: null  # beside the fold's logs
