"""Seizure detection in EEG. Research software, not a medical device."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

#: Where each public name is defined. It is loaded on first use, because importing torch takes seconds.
_EXPORTS = {
    "InputError": "errors",
    "DataWarning": "errors",
    "read_recording": "io.recordings.readers",
    "read_events": "io.annotations.event_files",
    "Event": "io.annotations.events",
    "read_cohort": "cohort.layouts",
    "synthetic_cohort": "cohort.synthetic",
    "extract_features": "features.presets",
    "Extractor": "features.base",
    "Block": "features.block",
    "SeizureDataModule": "data.datamodule",
    "Detector": "models.base",
    "GradientDetector": "models.gradients",
    "PretextTask": "models.gradients",
    "EMDetector": "models.em",
    "OneCallDetector": "models.one_call",
    "SequenceClassifier": "models.sequence",
    "WindowClassifier": "models.sequence",
    "SegmentationDetector": "models.segmentation",
    "train": "training.api",
    "load_detector": "inference.detector",
    "score": "evaluation.szcore",
    "burden": "study.burden",
    "agree": "study.agreement",
    "threshold": "study.thresholds",
    "export": "study.exports",
    "summarize": "evaluation.sweeps.summary",
    "SMMCovariances": "features.covariances",
    "fit_smm": "ops.smm",
    "forward_backward": "ops.hmm",
    "forward_filter": "ops.hmm",
    "viterbi": "ops.hmm",
    "vmd": "ops.vmd",
}
_PACKAGES = ("models", "nn")
__all__ = [*_EXPORTS, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
