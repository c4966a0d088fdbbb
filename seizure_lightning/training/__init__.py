"""From a Hydra config to trained detectors and their results: what `train` and `sl.train` do."""
