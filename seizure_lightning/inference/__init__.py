"""Using a trained detector: opening and saving it, and running it on recordings."""
