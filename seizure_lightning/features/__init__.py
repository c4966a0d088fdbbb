"""From a recording to one row of features per second, and the cache of those rows."""
