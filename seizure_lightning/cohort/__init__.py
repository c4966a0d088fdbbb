"""Cohorts of recordings with their subjects and seizures, and one module for each layout on disk."""
