"""Seizure detection in EEG. Research software, not a medical device."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, because importing torch takes seconds.
_EXPORTS = {
    "InputError": "errors",
    "read_recording": "io.readers",
    "read_events": "io.events",
    "fit_smm": "ops.smm",
    "forward_backward": "ops.hmm",
    "forward_filter": "ops.hmm",
    "viterbi": "ops.hmm",
    "vmd": "ops.vmd",
    "Detector": "models.base",
    "SequenceClassifier": "models.sequence",
    "load_detector": "workflows.detector",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
