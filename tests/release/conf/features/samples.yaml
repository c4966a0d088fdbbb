defaults: [_signal, _self_]
_target_: seizure_lightning.features.samples.BandSamples
band: alpha  # delta, theta, alpha, beta, gamma, [low, high] in Hz, or a list of bands
scale: opening  # the SD of the first 5 s, or robust
