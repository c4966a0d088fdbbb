defaults: [_signal, _self_]
_target_: seizure_lightning.features.legmm.LogEuclidean
use: legmm  # or lecm
focal: null  # channels; by default three, chosen on the training data
epoch: null  # seconds; 4, or 1 for clips
modes: 5
kept: 3  # the lowest modes
alpha: 2000.0
components: 3
