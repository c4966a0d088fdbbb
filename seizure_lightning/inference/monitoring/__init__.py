"""The `monitor` command: a source of EEG (`replay` or `lsl`), a `Stream`, and what is shown and written."""
