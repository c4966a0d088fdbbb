"""Features from the past alone. A file and a live stream take the same way: `seconds`, then `rows`, then `past`."""
