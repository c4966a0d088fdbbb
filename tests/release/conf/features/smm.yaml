defaults: [_signal, _self_]
_target_: seizure_lightning.features.windows.WindowFeatures
use: [smm]  # any of smm, var, toc, apen
band: [25, 79]  # Hz, or delta, theta, alpha, beta, gamma
window: 15  # seconds
channel: null  # Cz, or Fz-Cz on a bipolar montage
cca: 0.99  # BSS-CCA's threshold, as at 500 Hz; null turns it off
noise: 0.001
lags: [0.0, 0.0]  # of toc, in seconds
block: 300  # seconds that BSS-CCA works on
