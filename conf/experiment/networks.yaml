# @package _global_
# Three standard networks beside two detectors of ours, on the same five folds. Needs the `braindecode` extra.
protocol: kfold
fold: all
picture: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: eegnet,shallow,atcnet,bandpower,scalp
