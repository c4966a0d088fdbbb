"""The callbacks that a detector brings to any `Trainer`. They use its public hooks alone."""
