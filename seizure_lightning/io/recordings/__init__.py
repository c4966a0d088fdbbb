"""The EEG in one file, read lazily. `readers.read_recording` opens any kind."""
