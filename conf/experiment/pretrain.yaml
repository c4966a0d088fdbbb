# @package _global_
# Pretrains on any folders of EEG, marked or not. Then train with model=unet init_from=OUTPUT_DIR/model.ckpt.
defaults:
  - override /model: masked_unet

fold: none
