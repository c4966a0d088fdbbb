# @package _global_
defaults:
  - override /features: segments

model:
  _target_: my_net.MyNet
  width: 16
  t_l: 4  # seconds in a window
  epochs: 20
  optimizer: adam
post: {smooth: 5}
