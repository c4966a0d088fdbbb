_target_: seizure_lightning.training.wandb_logger.PrivateWandbLogger
project: seizure-lightning
entity: null
group: null  # by default a name made from a hash of the sweep's folder
offline: false  # without a login it is offline anyway
