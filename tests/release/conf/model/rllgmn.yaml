defaults: [_sgd, _self_]
_target_: seizure_lightning.models.rllgmn.RLLGMN
t_l: ${t_l}
states: 2
components: 1
