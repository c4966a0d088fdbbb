# @package _global_
# Three epochs of at most five batches.
trainer:
  max_epochs: 3
  limit_train_batches: 5
  limit_val_batches: 5
picture: false
