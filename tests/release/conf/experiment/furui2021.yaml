# @package _global_
# Table I of Furui et al. (2021): the HMSMM and its baselines in the five bands.
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: hmsmm,ghmm,smm,llr,rms_mlp
      features.band: delta,theta,alpha,beta,gamma
