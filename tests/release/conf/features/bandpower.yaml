defaults: [_signal, _self_]
_target_: seizure_lightning.features.bandpower.BandPower
