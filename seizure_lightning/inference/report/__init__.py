"""The static pages that `detect --report` writes. The review app draws with their scripts too."""
