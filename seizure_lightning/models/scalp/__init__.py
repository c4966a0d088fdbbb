"""The detector that is shipped as `scalp`. `detector` is the entry point, and the other modules are its parts."""

from seizure_lightning.models.scalp.detector import ScalpDetector
from seizure_lightning.stored.scalp_model import StoredScalp
