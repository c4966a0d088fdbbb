"""The batched fit of the scale mixture model (SMM). `op` has the entry point, and the other modules its steps."""

from seizure_lightning.ops.smm.chunk import Flag, SMMFit
from seizure_lightning.ops.smm.op import fit_smm

__all__ = ["Flag", "SMMFit", "fit_smm"]
