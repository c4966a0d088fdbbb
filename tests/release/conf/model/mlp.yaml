defaults: [_sgd, _self_]
_target_: seizure_lightning.models.mlp.MLP
hidden: 64
