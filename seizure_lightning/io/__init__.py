"""Recordings, annotations, channel names and cohort layouts. No torch."""
