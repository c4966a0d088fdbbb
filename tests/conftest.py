import gc
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from seizure_lightning.cli import main

gc.set_threshold(20_000)  # the imports make millions of objects, and no garbage
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores Ctrl-C for what it runs in the background
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads this when it is imported
if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)
    os.environ["OMP_NUM_THREADS"] = "1"


def pytest_collection_finish():
    gc.freeze()  # otherwise each collection of garbage walks through all that torch and the peers have imported


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """No test touches the user's cache or a W&B server."""
    home = tmp_path_factory.mktemp("home")
    os.environ.update(XDG_CACHE_HOME=str(home), WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
    os.environ.update({f"WANDB_{kind}_DIR": str(home / kind) for kind in ("DATA", "CACHE", "CONFIG")})


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("SEIZURE_LIGHTNING_TEST_DATA")
    if not folder:
        pytest.skip("needs real EEG and format samples: set SEIZURE_LIGHTNING_TEST_DATA")
    return Path(folder)


@pytest.fixture(scope="session")
def bids(tmp_path_factory):
    """Four synthetic subjects with two seizures each, as files. Copy it before changing it."""
    from helpers import write_bids  # which imports Triton, so it must wait for the variable above

    return write_bids(tmp_path_factory.mktemp("bids"))


@pytest.fixture
def train(tmp_path):
    """Runs `train` with some overrides, and returns its metrics and folder."""

    def run(*overrides, name="run"):
        folder = tmp_path / name
        assert main(["train", "picture=false", *overrides, f"output_dir={folder}"]) == 0
        return json.loads((folder / "metrics.json").read_text()), folder

    return run


@pytest.fixture
def refused(capsys):
    """Runs a command that must fail, and returns its one message."""

    def run(*arguments):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == 1
        errors = capsys.readouterr().err
        assert errors.count("error: ") == 1
        assert "Traceback" not in errors
        return errors[errors.index("error: ") :]

    return run


@pytest.fixture(scope="session")
def checkpoint(bids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    assert main(["train", f"data.root={bids}", "fold=none", "model.epochs=20", f"output_dir={folder}"]) == 0
    return folder / "model.ckpt"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
