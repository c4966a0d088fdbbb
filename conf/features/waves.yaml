_target_: seizure_lightning.features.waves.Waves
reach: 300  # seconds on either side that make a background
