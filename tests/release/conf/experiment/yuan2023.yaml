# @package _global_
# Figures 7 and 8 of Yuan et al. (2023): LECM against LE-GMM, and the four kinds of pooling.
defaults:
  - override /model: mpsforest

fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.use: legmm,lecm
      model.pooling: mean_max,mean,max,none
