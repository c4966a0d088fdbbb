# @package _global_
# Any of braindecode's window classifiers. Add its own arguments as in +model.drop_prob=0.5. Needs the `braindecode` extra.
defaults:
  - override /features: raw

t_l: 4
model:
  _target_: seizure_lightning.models.braindecode.BraindecodeClassifier
  architecture: EEGNet
  pretrained: null  # a name on the Hugging Face Hub, or a folder
  freeze: null  # parts that stay fixed, or backbone for all but the last layer
  t_l: ${t_l}
  stride: 1  # seconds between the windows that are scored
  epochs: 15
  batches_per_epoch: 50
  batch_size: 32
  lr: 0.005
  optimizer: AdamW
  optimizer_args: {}
  scheduler: OneCycleLR
  scheduler_args: {}
  weight_decay: 0.01
  augment:  # the share of the windows that get each change
    sign_flip: 0.5
    time_reverse: 0.0
    mirror: 0.5
    gain: 0.5
    noise: 0.0
    channel_dropout: 0.3
    time_mask: 0.0
post: {smooth: 11, threshold: 0.5}
