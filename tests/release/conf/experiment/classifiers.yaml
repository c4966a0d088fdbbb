# @package _global_
# Table 2 of Furui et al. (2024).
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: rllgmn,lstm,llgmn,mlp,svm
