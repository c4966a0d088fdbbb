"""The readers of what earlier releases stored. Each brings an older form up to today's."""
