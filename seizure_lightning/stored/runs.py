"""The configs and the results of runs from earlier releases, which `summarize` compares with today's."""

from collections.abc import Mapping
from typing import Any

_APART = 10**7  # seconds, which is longer than any recording
#: The keys that older configs lack, with the values at which they change nothing.
ADDED_KEYS: dict[str, Any] = {
    "ckpt_path": None,
    "init_from": None,
    "causal": False,
    "callbacks": {},
    "data.validation": "auto",
    "data.layout": "auto",
    "data.channel_map": None,
    "data.encoding": None,
    "data.data_format": None,
    "data.detections_as_marks": False,
    "data.marks_by": None,
    "data.consensus": None,
    "data.ignore_columns": [],
    "data.subject_from": "auto",
    "data.words": {"seizure": [], "start": [], "end": [], "ignore": []},
    "data.classes": [],
    "data.train_subjects": None,
    "model.freeze": [],
    "model.pretrained": None,
    "model.stride": 1,
    "model.optimizer_args": {},
    "model.scheduler": None,
    "model.scheduler_args": {},
}


def optimizer_of(model: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the optimizer and scheduler of the models whose older configs could not name them."""
    if "Autoencoder" in model.get("_target_", ""):
        return {"optimizer": "adam"}
    if model.get("_target_", "").endswith(("ScalpDetector", "MultibandDetector", "BraindecodeClassifier")):
        return {"optimizer": "AdamW", "scheduler": "OneCycleLR"}
    return {}


def referenced_keys(config: Mapping[str, Any]) -> list[str]:
    """Returns the top-level keys that others took their value from, for a run that did not note what it ignored."""
    return ["t_l"] if config["model"].get("t_l") == config["t_l"] else []


def places_of(chains: Mapping[str, Any]) -> dict[str, tuple[int, str]]:
    """Returns each recording's offset, and the one that it continues, for a run that kept only `chains` of seizures.

    A chain gave the name of its first recording, and each one's number in it.
    """
    ordered = sorted(chains, key=lambda name: tuple(chains[name]))
    before = dict(zip(ordered[1:], ordered))
    return {name: (_APART * row, before[name] if chains[name][1] > 0 else "") for row, name in enumerate(ordered)}
