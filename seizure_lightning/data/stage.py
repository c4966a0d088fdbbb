"""A stage: some epochs of Lightning's loop over one kind of batch."""

from typing import NamedTuple

from seizure_lightning.data.sampling import NoBatches, Sampling


class Stage(NamedTuple):
    """One phase of a detector's training. Most detectors have one, and the HMSMM can follow its EM with gradients.

    Attributes:
        sampling: How the batches are drawn.
        epochs: The most epochs.
        name: What the stage is called in `losses.csv`, and in the detector's `stage` while it lasts.
        validation: If above 0, the stage ends early by its validation loss and keeps its best weights. It sets aside
            this share of the training data for that, unless the DataModule has validation data already.
        patience: The epochs without a better validation loss after which it ends.
        keep_start: Whether the weights from before the first epoch compete for the best validation loss.
        exact: Whether every batch must be seen exactly once in an epoch, as in EM. A process under DDP whose share has
            run out then gets an empty tuple as its batch.
    """

    sampling: Sampling
    epochs: int
    name: str = "train"
    validation: float = 0.0
    patience: int = 5
    keep_start: bool = False
    exact: bool = False


#: The stage of a detector that has nothing to learn in the loop.
IDLE = Stage(NoBatches(), epochs=1, name="idle")
