# @package _global_
defaults:
  - override /features: bandpower

model:
  _target_: released_plugins.Loud
post: {threshold: 0.6}
