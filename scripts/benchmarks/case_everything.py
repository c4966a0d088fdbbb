"""Each command, feature and model on 19 synthetic channels at 256 Hz: seconds after the imports for a day; a minute"""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, Setup, timed, write_long_edf
from seizure_lightning import Event, read_recording
from seizure_lightning.cli import main
from seizure_lightning.console import track
from seizure_lightning.features.presets import PRESETS
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.review.trends import Trends

DAY = 86400
_COMMANDS = {
    "inspect": "inspect {cohort}",
    "detect": "detect {cohort} -o {out}/found --device {device}",
    "detect --report": "detect {cohort} -o {out}/pages --report --device {device}",
    "score": "score {cohort} {out}/found",
    "burden": "burden {cohort} --found {out}/found -o {out}/burden",
    "agree": "agree {cohort} {cohort} {out}/found --detections-as-marks -o {out}/agree",
    "threshold": "threshold {cohort} {out}/found -o {out}/threshold",
    "export --clips": "export {cohort} --clips 30 -o {out}/clips --key {out}/key.csv",
    "adapt": "adapt scalp {cohort} -o {out}/adapted.ckpt --device {device}",
    "analyze": "analyze {file} -o {out}/map --cache-dir {out}/cache --device {device}",
    "detect live": "detect live {file} -o {out}/live.tsv --device {device}",
}
_FOCAL = "features.focal=[F3,C3,Cz]"
_PREPARE = "prepare data.root={cohort} cache_dir={out}/cache trainer.accelerator={device}"
#: A model for each way of scoring, and what makes it quick to train, which does not change the speed of scoring.
_MODELS = {
    **dict.fromkeys(["rllgmn", "lstm", "rms_mlp", "autoencoder", "multiband"], "model.epochs=1"),
    **dict.fromkeys(["unet", "eegnet", "smmnet"], "model.epochs=1 model.batches_per_epoch=2"),
    **dict.fromkeys(["hmsmm", "svm", "bandpower"], ""),
    "mpsforest": _FOCAL,
}
_TRAIN = "train data.synthetic.patients=2 data.synthetic.sfreq=256 fold=none protocol=kfold picture=false"


def _seconds(command: str, **places: object) -> float:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        seconds, code = timed(lambda: main([word.format(**places) for word in command.split()]), repeats=1)
    if code != 0:
        raise RuntimeError(f"{command}: {said.getvalue()}")
    return seconds


def _recording(folder: Path, seconds: int) -> Path:
    """Writes a cohort of one file with one mark."""
    file = folder / str(seconds) / "sub-1/eeg/sub-1_eeg.edf"
    write_events(file.with_name("sub-1_events.tsv"), [Event(45, 12)], None, seconds)
    write_long_edf(file, seconds, min(seconds, 864))
    return file


def _trends(file: Path) -> float:
    trends = Trends(read_recording(file))
    return timed(lambda: (trends.add_spectra(), trends.add_inverse_nu()), repeats=1)[0]


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [_recording(folder, seconds) for seconds in (59, 60, DAY)]  # the first is for the imports
        commands = dict(_COMMANDS)
        for features in PRESETS:
            more = {"legmm": _FOCAL, "lecm": _FOCAL}.get(features, "")
            more = "features.augment=0" if hasattr(PRESETS[features], "augment") else more
            commands[f"prepare features={features}"] = f"{_PREPARE} features={features} {more}"
        for model, settings in track(_MODELS.items(), "Training"):
            places = "output_dir={folder}/{model} cache_dir={folder}/cache"
            _seconds(f"{_TRAIN} model={model} {settings} {places}", folder=folder, model=model)
            commands[f"detect {model}"] = f"detect {{folder}}/{model}/model.ckpt {{file}} -o {{out}}/{model}.tsv"
            commands[f"detect {model}"] += " --device {device}"

        for what, command in track(commands.items(), "Commands"):
            times = []
            for file in files:
                out = folder / f"out-{file.parents[2].name}"
                places = {"file": file, "cohort": file.parents[2], "out": out, "device": setup.device.type}
                times.append(_seconds(command, folder=folder, **places))
                shutil.rmtree(out / "cache", ignore_errors=True)
            yield Row(what, f"{times[2]:.1f}; {times[1]:.2f}")
        _, minute, day = map(_trends, files)
        yield Row("review's trends", f"{day:.1f}; {minute:.2f}")
