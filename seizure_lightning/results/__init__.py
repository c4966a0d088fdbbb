"""What runs leave on disk: the folder of one run, sweeps of runs, and comparisons between them."""
