defaults: [_sgd, _self_]
_target_: seizure_lightning.models.lstm.LSTM
t_l: ${t_l}
hidden: 32
