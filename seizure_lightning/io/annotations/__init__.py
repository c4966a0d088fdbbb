"""Seizure marks: what counts as one, and the files that hold them."""
