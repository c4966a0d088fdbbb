"""`summarize`, which begins in `summary`: from the folders of sweeps to tables, tests and figures."""
