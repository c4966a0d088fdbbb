# The training of Furui et al. (2024).
epochs: 100
batch_size: 32
lr: 0.001
optimizer: sgd  # any name in torch.optim
optimizer_args: {}  # add one as in +model.optimizer_args.momentum=0.9
scheduler: null  # any name in torch.optim.lr_scheduler
scheduler_args: {}
