_target_: seizure_lightning.features.scalp.Scalp
reach: 1500  # seconds on either side that the background is taken from
quantile: 0.2
augment: 2  # copies with synthetic artefacts to train on
