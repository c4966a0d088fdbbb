import sys
import types
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import quiet_trainer

import seizure_lightning as sl
from seizure_lightning.features import base
from seizure_lightning.features.cache import FeatureCache

CPU = torch.device("cpu")
RECORDING = sl.synthetic_cohort(patients=1, sfreq=200, seconds=60).entries[0].recording
CELL = """
import functools
import seizure_lightning as sl
import torch

GAINS = {"all": 1}
LAYER = torch.tensor([1.0])

def helper():
    return inner()

@functools.cache
def inner():
    return 1

def enclosing(factor):
    return lambda: factor

enclosed = enclosing(1)

class Parent(sl.Extractor):
    def inherited(self, factor=1):
        return factor

class Mine(Parent):
    CONSTANT = 1

    @property
    def weight(self):
        return 1

    @staticmethod
    def static():
        return 1

    def compute(self, block):
        factor = self.CONSTANT * self.weight * self.static() * self.inherited() * helper() * enclosed()
        return torch.ones(len(block.keep), 1) * factor * GAINS["all"] * LAYER
"""
EDITS = {
    "class constant": ("CONSTANT = 1", "CONSTANT = 2"),
    "property": ("weight(self):\n        return 1", "weight(self):\n        return 2"),
    "static method": ("static():\n        return 1", "static():\n        return 2"),
    "helper of a helper": ("inner():\n    return 1", "inner():\n    return 2"),
    "default of a base": ("factor=1", "factor=2"),
    "closure": ("enclosing(1)", "enclosing(2)"),
    "global": ('"all": 1', '"all": 2'),
    "tensor": ("[1.0]", "[2.0]"),
}


@pytest.fixture
def notebook(monkeypatch):
    """Runs a cell in a module without a file, and returns its extractor."""

    def run(cell):
        module = types.ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", module)
        exec(cell, vars(module))
        return module.Mine()

    return run


def cached_value(extractor, folder):
    return float(FeatureCache(folder).get(extractor.resolve_for([RECORDING]), RECORDING, CPU).read(10, 11))


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_in_a_notebook_gives_new_rows(notebook, tmp_path, edit):
    assert cached_value(notebook(CELL), tmp_path) == 1
    assert cached_value(notebook(CELL.replace(*EDITS[edit])), tmp_path) == 2


def test_a_cell_that_runs_again_finds_its_rows(notebook, tmp_path):
    cached_value(notebook(CELL), tmp_path)
    cached_value(notebook(f"\n\n{CELL}"), tmp_path)
    assert len(list(tmp_path.glob("*.rows"))) == 1


def test_what_cannot_be_identified_is_not_cached(notebook, tmp_path):
    cell = CELL.replace('GAINS = {"all": 1}', 'import threading\nGAINS = {"all": 1, "lock": threading.Lock()}')
    with pytest.warns(sl.DataWarning, match="not kept for the next run"):
        assert cached_value(notebook(cell), tmp_path) == 1
    assert not list(tmp_path.glob("*.rows"))


@dataclass(frozen=True, kw_only=True)
class Weighted(sl.Extractor):
    weights: np.ndarray

    def compute(self, block):
        return torch.full((len(block.keep), 1), self.weights.sum())


def test_a_long_array_counts_whole(tmp_path):
    weights = np.zeros(5000)
    assert cached_value(Weighted(weights=weights), tmp_path) == 0
    assert cached_value(Weighted(weights=np.where(np.arange(5000) == 2500, 1.0, 0)), tmp_path) == 1


def saved_with(extractor, bids, folder):
    data = sl.SeizureDataModule(bids, extractor, validation=0)
    trainer = quiet_trainer(folder, max_epochs=1)
    trainer.fit(sl.models.MLP(data.shape), data)
    trainer.save_checkpoint(folder / "model.ckpt")
    return folder / "model.ckpt"


def test_an_array_comes_back_from_a_checkpoint(bids, tmp_path):
    weights = sl.load_detector(saved_with(Weighted(weights=np.arange(3.0)), bids, tmp_path)).extractor.weights
    assert isinstance(weights, np.ndarray)
    assert weights.tolist() == [0, 1, 2]


class Lagged(sl.Extractor):
    def __init__(self, lag=1, **settings):
        super().__init__(**settings)
        self.lag = lag

    def compute(self, block):
        return torch.full((len(block.keep), 1), float(self.lag))


@pytest.mark.parametrize("features", [Lagged(lag=8), ["rms", Lagged(lag=8)]], ids=["alone", "in a list"])
def test_a_setting_that_is_no_field_is_refused(features):
    with pytest.raises(sl.InputError, match="would lose lag"):
        sl.extract_features(RECORDING, features)


def test_an_attribute_that_every_copy_has_is_no_fault():
    assert (sl.extract_features(RECORDING, Lagged()).values == 1).all()


class WithMargins(sl.Extractor):
    can_be_causal = True

    def compute(self, block):
        return torch.ones(len(block.keep) + 1, 1)


@pytest.mark.parametrize("causal", [False, True])
def test_too_many_rows_are_refused(causal):
    with pytest.raises(sl.InputError, match=r"WithMargins return rows shaped \(\d+, 1\) for \d+ seconds"):
        sl.extract_features(RECORDING, WithMargins(causal=causal))


def test_a_class_with_a_built_in_name_is_never_taken_for_it(bids, tmp_path):
    class BandPower(sl.Extractor):
        def compute(self, block):
            return block.by_second(block.x).std(-1).log()

    ours = saved_with("bandpower", bids, tmp_path / "ours")
    theirs = saved_with(BandPower(), bids, tmp_path / "theirs")
    assert type(sl.load_detector(theirs).extractor) is BandPower
    assert type(sl.load_detector(ours).extractor) is not BandPower
    del base.EXTRACTORS["own:BandPower"]
    with pytest.raises(sl.InputError, match=r"'BandPower', which is not built in.*--plugin"):
        sl.load_detector(theirs)


def test_an_older_checkpoint_finds_a_users_class_by_its_bare_name(bids, tmp_path):
    path = saved_with(Lagged(), bids, tmp_path)
    content = torch.load(path)
    torch.save(content | {"version": "0.2.0", "features": content["features"] | {"kind": "Lagged"}}, path)
    assert type(sl.load_detector(path).extractor) is Lagged
