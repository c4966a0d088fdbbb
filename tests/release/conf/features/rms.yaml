defaults: [samples, _self_]
_target_: seizure_lightning.features.samples.BandRMS
window: 2  # seconds
