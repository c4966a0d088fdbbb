"""The study of non-Gaussianity in recordings and cohorts, and the simulation that checks the fit."""
