"""The classes of the users' checkpoints in this folder, as far as scoring needs them."""

import torch
from torch import nn

from seizure_lightning import Detector
from seizure_lightning.nn.forest import Forest


class Trees(Detector):
    name = "released_trees"

    def __init__(self, shape, trees=5):
        super().__init__(shape)
        self.forest = Forest()

    def encode(self, rows):
        return self.forest(rows)


class Staged(Detector):
    name = "released_staged"
    context = 1

    def __init__(self, shape):
        super().__init__(shape)
        self.linear = nn.Linear(shape[0], 1)
        self.register_buffer("counted", torch.zeros(()))
        self.register_buffer("finished", torch.zeros(()))

    def encode(self, rows):
        padded = torch.cat([rows[:1], rows, rows[-1:]])
        return self.linear((padded[:-2] + padded[1:-1] + padded[2:]) / 3)

    def decode(self, encoded):
        return encoded.sigmoid().squeeze(1)


class Loud(Detector):
    name = "released_loud"
    needs_labels = False

    def __init__(self, shape):
        super().__init__(shape)
        self.register_buffer("usual", torch.zeros(()))

    def encode(self, rows):
        return (rows.mean(1) - self.usual).sigmoid()
