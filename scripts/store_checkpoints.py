"""Adds to tests/stored a tiny checkpoint, trained on SYNTHETIC data, of each model that has none of today's format.

The tests hold later releases to these files' scores, so an existing one is never written again.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from seizure_lightning import load_detector
from seizure_lightning.cli import main
from seizure_lightning.models.checkpoint import FORMAT
from seizure_lightning.training.config import CONF

STORED = Path(__file__).parents[1] / "tests" / "stored"
SMALL = ["data.synthetic.patients=3", "data.synthetic.sfreq=200", "data.synthetic.seconds=120", "fold=none"]
OWN = {
    "autoencoder": ["model.compression=300", "model.epochs=5"],
    "mpsforest": ["model.trees=4", "model.max_levels=2"],
    "bandpower": ["model.trees=10"],
    "multiband": ["model.epochs=2"],
    "scalp": ["model.epochs=2", "model.width=8", "model.members=2"],
    "unet": ["model.epochs=2", "+model.design={wave_widths:[8,8,8],width:8}"],
    "smmnet": ["model.epochs=1", "model.batches_per_epoch=10"],
    "braindecode": ["model.epochs=1", "model.batches_per_epoch=20"],
}

if __name__ == "__main__":
    for model in sorted(path.stem for path in (CONF / "model").glob("[a-z]*.yaml")):
        if "- braindecode" in (CONF / "model" / f"{model}.yaml").read_text():  # only other settings of that model
            continue
        if (path := STORED / f"{model}-format{FORMAT}.ckpt").exists():
            continue
        channels = [] if model in ("multiband", "scalp", "unet") else ["features.channels=[F3,C3,Cz,C4]"]
        with tempfile.TemporaryDirectory() as folder:
            if main(["train", f"model={model}", *SMALL, *channels, *OWN.get(model, []), f"output_dir={folder}"]):
                raise SystemExit(1)
            shutil.copy(Path(folder, "model.ckpt"), path)
        np.savetxt(path.with_suffix(".txt"), load_detector(path).detect(STORED / "synthetic.edf").scores, "%.6g")
