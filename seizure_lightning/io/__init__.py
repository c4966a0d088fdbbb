"""Reading and writing files: recordings, channel names, annotations and tables. Nothing here imports torch."""
