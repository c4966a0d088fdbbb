# @package _global_
defaults:
  - override /features: bandpower

model:
  _target_: released_plugins.Staged
