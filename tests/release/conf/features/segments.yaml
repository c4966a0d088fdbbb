defaults: [_signal, _self_]
_target_: seizure_lightning.features.samples.Segments
band: [0.3, 60]  # Hz
notch: [50, 60]
