"""Channel names, the choice of a file's EEG channels, and montages."""

from seizure_lightning.io.channels.names import DOUBLE_BANANA, REGIONS, SCALP, Channel, is_electrode, parse

__all__ = ["DOUBLE_BANANA", "REGIONS", "SCALP", "Channel", "is_electrode", "parse"]
