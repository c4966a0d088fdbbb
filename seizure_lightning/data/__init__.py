"""From a cohort to batches: folds, samplings, loaders and the DataModule."""
