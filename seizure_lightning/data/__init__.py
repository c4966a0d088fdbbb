"""Folds, sampling, the DataModule and the synthetic cohort."""
