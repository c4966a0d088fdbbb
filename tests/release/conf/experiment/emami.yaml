# @package _global_
# RETROSPECTIVE, as in Emami et al.: trained on the whole recording, with a threshold set by the test labels.
defaults:
  - override /model: autoencoder

model: {epochs: 25000, batch_size: 45000, validation: 0.0}
protocol: retrospective
post: {threshold: retrospective}
