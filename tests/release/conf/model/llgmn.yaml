defaults: [_sgd, _self_]
_target_: seizure_lightning.models.rllgmn.LLGMN
t_l: 1
states: 1
components: 1
