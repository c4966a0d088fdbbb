"""Detectors written against release 0.1.0, as its manual described them. Never adapt them to a later release."""

import numpy as np
import torch
from torch import nn

from seizure_lightning import Detector
from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import AllSeconds, EveryPiece, RandomCrops, stacked
from seizure_lightning.data.series import Series, seconds_in
from seizure_lightning.errors import require_number
from seizure_lightning.models.forest import Forest


class Trees(Detector):
    """Fitted in one call, after the release's `models/bandpower.py`."""

    name = "released_trees"

    def __init__(self, shape, trees=5):
        super().__init__(shape)
        self.require_axes(1, "bandpower")
        require_number("model.trees", trees, 1, whole=True)
        self.forest = Forest()

    def prepare(self, train, seed):
        from sklearn.ensemble import ExtraTreesClassifier

        assert all(isinstance(series, Series) for series in train) and seconds_in(train, True)
        self.forest.adopt(ExtraTreesClassifier(self.hparams["trees"], random_state=seed).fit(*stacked(train, seed)))

    def encode(self, rows):
        return self.forest(rows)


class Staged(Detector):
    """Counts its data in an exact stage, and then learns in two stages with an optimizer each."""

    name = "released_staged"
    context = 1

    def __init__(self, shape):
        super().__init__(shape)
        self.linear = nn.Linear(shape[0], 1)
        self.register_buffer("counted", torch.zeros(()))
        self.register_buffer("finished", torch.zeros(()))

    def stages(self):
        return [
            Stage(EveryPiece(lambda series: series.seizure.astype(np.int64)), 1, "count", exact=True),
            Stage(AllSeconds(32), 3, "rough"),
            Stage(RandomCrops(4, 8, per_epoch=4, seizure_share=0.5), 2, "fine", validation=0.3),
        ]

    def configure_optimizers(self):
        if self.stage == "count":
            return None
        return torch.optim.Adam(self.parameters(), 0.05 if self.stage == "rough" else 0.001)

    def training_step(self, batch, index):
        if self.stage == "count":
            self.counted += len(batch[0]) if batch else 0
            return None
        return self.validation_step(batch, index)

    def validation_step(self, batch, index):
        rows, seizure = batch
        return nn.functional.binary_cross_entropy_with_logits(self.linear(rows).flatten(), seizure.flatten().float())

    def on_train_end(self):
        """A hook of Lightning's that does not call `super()`."""

    def finish(self, train, seed):
        self.finished += 1

    def encode(self, rows):
        padded = torch.cat([rows[:1], rows, rows[-1:]])
        return self.linear((padded[:-2] + padded[1:-1] + padded[2:]) / 3)

    def decode(self, encoded):
        return encoded.sigmoid().squeeze(1)


class Loud(Detector):
    """Needs no labels."""

    name = "released_loud"
    needs_labels = False

    def __init__(self, shape):
        super().__init__(shape)
        self.register_buffer("usual", torch.zeros(()))

    def prepare(self, train, seed):
        rows = torch.cat([piece.rows for series in train for piece in series.pieces()])
        self.usual.copy_(rows.mean())

    def encode(self, rows):
        return (rows.mean(1) - self.usual).sigmoid()
