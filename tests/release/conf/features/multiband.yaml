_target_: seizure_lightning.features.multiband.Multiband
reach: 600  # seconds on either side that the background is taken from
quantile: 0.2
augment: 2  # copies with synthetic artefacts to train on
