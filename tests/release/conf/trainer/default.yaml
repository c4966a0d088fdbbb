# Arguments of Lightning's Trainer. Add others with +trainer.NAME=VALUE.
accelerator: auto
devices: 1
strategy: auto
precision: 32-true
max_epochs: null  # the model's own
checkpoint_every: 300  # seconds between the checkpoints that a killed training goes on from
