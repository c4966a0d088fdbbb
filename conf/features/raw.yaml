defaults: [_signal, _self_]
_target_: seizure_lightning.features.raw.Raw
band: null  # Hz; 0.5 to 40, or as high as the rate allows
scale: robust  # or opening
sfreq: null  # Hz; the cohort's lowest rate, at most 100
