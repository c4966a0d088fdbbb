# The training of Furui et al. (2024).
epochs: 100
batch_size: 32
lr: 0.001
optimizer: sgd  # or adam
