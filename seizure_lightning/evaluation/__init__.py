"""From scores to events, metrics and statistical tests."""
