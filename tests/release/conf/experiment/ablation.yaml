# @package _global_
# What the SMM's features and the HMM each add to model=multiband.
defaults:
  - override /model: multiband

fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.without: "[],[robust,nu,distance]"
      model.hmm: true,false
      seed: 0,1,2
