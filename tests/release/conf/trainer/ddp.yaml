# One model on several GPUs, or with trainer.accelerator=cpu on several processes.
defaults: [default, _self_]
strategy: ddp_find_unused_parameters_true
devices: 2
