# @package _global_
# Every detector, each with its own protocol. Give data.root=A,B for two cohorts.
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: multiband,bandpower,rllgmn,lstm,llgmn,mlp,svm,hmsmm,ghmm,smm,llr,rms_mlp,mpsforest,autoencoder
