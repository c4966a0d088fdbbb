"""A checkpoint as a folder in the Hugging Face Hub's convention: its settings, its weights, and a card."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from seizure_lightning.errors import InputError, missing_extra
from seizure_lightning.evaluation.metrics import TITLES
from seizure_lightning.evaluation.szcore import caution
from seizure_lightning.evaluation.tables import markdown, markdown_text, number
from seizure_lightning.io import hub
from seizure_lightning.io.files import peek_json, write_text
from seizure_lightning.io.outputs import writing

_CARD = "README.md"
_ON_THE_CARD = ("auc_roc", "mcc", "sensitivity", "specificity", "event_sensitivity", "event_fp_per_day")
_FRONT_MATTER = "---\nlibrary_name: seizure-lightning\ntags: [eeg, seizure-detection]\n---"


def _as_json(value: Any, place: str, tensors: dict[str, Tensor]) -> Any:
    """Returns a checkpoint's value with each tensor moved into `tensors`, and with a tag on what JSON lacks."""
    if isinstance(value, Tensor):
        tensors[place] = value.detach().cpu().contiguous().clone()
        return {"__tensor__": place}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _as_json(item, f"{place}.{key}".removeprefix("."), tensors) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_as_json(item, f"{place}.{index}", tensors) for index, item in enumerate(value)]
        return items if isinstance(value, list) else {"__tuple__": items}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(f"{place} is a {type(value).__name__} that JSON cannot hold. Use a list, a number or text.")


def _from_json(value: Any, tensors: Mapping[str, Tensor]) -> Any:
    if isinstance(value, list):
        return [_from_json(item, tensors) for item in value]
    if not isinstance(value, dict):
        return value
    if "__tensor__" in value:
        return tensors[value["__tensor__"]]
    if "__tuple__" in value:
        return tuple(_from_json(value["__tuple__"], tensors))
    return {key: _from_json(item, tensors) for key, item in value.items()}


def write(content: dict[str, Any], title: str, folder: Path) -> None:
    """Writes a checkpoint's content into a folder, with a card that bears the `title`."""
    if not hub.is_installed():
        raise missing_extra("hub", "save_pretrained")
    from safetensors.torch import save

    tensors: dict[str, Tensor] = {}
    config = _as_json(content, "", tensors)
    with writing(folder, "save") as outputs:
        write_text(outputs.path(hub.CONFIG), json.dumps(config, indent=2) + "\n")
        outputs.path(hub.WEIGHTS).write_bytes(save(tensors))
        write_text(outputs.path(_CARD), card(content, title))


def read(folder: Path) -> dict[str, Any] | None:
    """Returns the content that `write` was given, or None if the folder is damaged or another's."""
    if not hub.is_installed():
        raise missing_extra("hub", f"The folder {folder}")
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    try:
        return _from_json(peek_json(folder / hub.CONFIG), load_file(folder / hub.WEIGHTS))
    except (OSError, KeyError, TypeError, SafetensorError):
        return None


def _amount(record: Mapping[str, Any]) -> str:
    seizures = f", with {record['seizures']} marked seizures" if record["seizures"] else ""
    people = "one person" if record["people"] == 1 else f"{record['people']} people"
    return f"{record['hours']:.3g} h of EEG from {people}{seizures}"


def _on_the_test(test: Mapping[str, Any]) -> list[str]:
    sentences = [f"It was tested on {_amount(test)}, by the protocol {test['protocol']}."]
    if test["synthetic"]:
        sentences.append("**That EEG was synthetic.**")
    if test["seen"]:
        sentences.append("**It had learned from some of those recordings or people, so they were not held out.**")
    if test["retrospective"]:
        sentences.append("**The test data shaped the model or its threshold, which flatters these figures.**")
    if warning := caution(test["clear_background_seconds"], max(1, test["people"])):
        sentences.append(f"**{warning}**")
    rows = [[TITLES[key], number(test["mean"][key])] for key in _ON_THE_CARD if key in test["mean"]]
    rows += [[key, number(value)] for key, value in test["mean"].items() if key.endswith("_auc_roc")]
    return [markdown(" ".join(sentences), ["Metric", "Mean over people"], rows).strip()]


def card(content: Mapping[str, Any], title: str) -> str:
    """Returns a model's card, from what its checkpoint records. That names no person and no file."""
    features = content["features"]
    channels = ", ".join(features["channels"]) if features["channels"] else "any channels of the 10-20 system"
    finds = markdown_text(", ".join(["seizures", *content["classes"]]))
    needs_code = not content["model_class"]["built_in"] or "own:" in repr(features)
    training = content["record"].get("trained_on")
    paragraphs = [
        _FRONT_MATTER,
        f"# {markdown_text(title)}",
        f"This model was made with seizure-lightning {content['version']}, to find {finds} in EEG. "
        "**It is research software, not a medical device.**",
        "    seizure-lightning detect FOLDER recording.edf -o found" + (" --plugin FILE.py" if needs_code else ""),
        "## Input",
        f"It reads {markdown_text(channels)}, at {features['sfreq']} Hz. "
        f"Its threshold is {content['post']['threshold']:.3g}.",
        "## Training",
        f"It learned from {_amount(training)}." if training else "It has no record of what it learned from.",
    ]
    if content["synthetic"]:
        paragraphs.append("**It was trained on synthetic data, so its detections say nothing about real EEG.**")
    paragraphs.append("## Test")
    paragraphs += _on_the_test(test) if (test := content["record"].get("test")) else ["It has no record of a test."]
    paragraphs += [
        "## Before you share it",
        "Add its licence, and the credit that its data and any weights that it began from ask for. "
        f"`{hub.CONFIG}` holds 256 bits of each training recording's EEG, by which a test on that recording is marked.",
    ]
    return "\n\n".join(paragraphs) + "\n"
