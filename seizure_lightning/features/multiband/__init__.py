"""The features of `model=multiband`."""

from seizure_lightning.features.multiband.extractor import COLUMNS, SLOTS, Multiband

__all__ = ["COLUMNS", "SLOTS", "Multiband"]
