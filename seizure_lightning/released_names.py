"""Keeps the module paths of release 0.1.0 importable, for users' detectors and for the `_target_` keys in their YAML.

Each old module is made on demand, and looks its names up in the modules that hold them now.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "seizure_lightning"
#: For each module that is gone, the modules in which its names are found.
MOVED = {
    "data.series": "data.recording_features",
    "data.synthetic": "datasets.synthetic",
    "evaluation.study": "analysis.statistics",
    "features.artefacts": "features.multiband.artefacts",
    "features.background": "features.multiband.background",
    "features.rhythm": "features.multiband.rhythm",
    "io.clips": "datasets.upenn",
    "io.clock": "io.annotations.clock",
    "io.cohort": "datasets.cohort datasets.options datasets.subjects",
    "io.edf": "io.recordings.edf io.recordings.edf_annotations",
    "io.edf_header": "io.recordings.edf_header",
    "io.events": "io.annotations.events io.annotations.event_files",
    "io.layouts": "datasets.layouts",
    "io.physionet": "datasets.chbmit datasets.siena",
    "io.readers": "io.recordings.readers io.recordings.finding",
    "io.recording": "io.recordings.base",
    "ops.smm_chunk": "ops.smm.chunk ops.smm.screening",
    "ops.smm_samples": "ops.smm.samples",
    "ops.smm_solver": "ops.smm.solver",
    "workflows": "",
    "workflows.dashboard": "training.dashboard",
    "workflows.detector": "inference.detector",
    "workflows.launch": "training.compose results.naming",
    "workflows.tracking": "training.loggers",
    "workflows.wandb_tracking": "training.wandb_logger",
}
#: The names that changed as they moved.
RENAMED = {"Series": "RecordingFeatures", "CsvTracker": "CSVLogger", "WandbTracker": "PrivateWandbLogger"}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != _PACKAGE or name not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=not MOVED[name])

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.partition(".")[2]].split()

        def look_up(name: str) -> Any:
            new_name = RENAMED.get(name, name)
            for home in () if name.startswith("__") else homes:
                found = import_module(f"{_PACKAGE}.{home}")
                if hasattr(found, new_name):
                    return getattr(found, new_name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up


def install() -> None:
    """Lets Python's import system find the old modules."""
    sys.meta_path.insert(0, _Forwarder())
