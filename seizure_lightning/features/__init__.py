"""Extractors, which turn a recording into one row of named features a second, and their cache on disk."""
