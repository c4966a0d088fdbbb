"""Checkpoints of formats 1 and 2, and those that release 0.3.0 wrote in format 3."""

from collections.abc import Collection, Mapping
from typing import Any

from seizure_lightning.errors import warn

#: What the checkpoints of the releases up to 0.3.0 give as their version. That of 0.3.0 says 0.2.0.
EARLY_VERSIONS = (None, "0.1.0", "0.2.0")
#: What the built-in models' arguments were if a checkpoint of format 1 leaves them out.
_DEFAULTS_OF_FORMAT_1: dict[str, dict[str, Any]] = {
    "rllgmn": {"t_l": 1},
    "lstm": {"t_l": 1},
    "llgmn": {"states": 2},
    "rms_mlp": {"hidden": 64, "batch_size": 32, "optimizer": "sgd", "weight_decay": 0.0},
}
#: What the model `scalp` of release 0.2.0 is called now, since today's has other networks.
SCALP_OF_0_2 = "scalp-0.2"
#: The numbers of 0.3.0's `scalp` that its checkpoints do not hold, and those in which its causal form differed.
_EPISODES_OF_0_3 = {
    **{"switching": -3.5, "extent_weight": 1.5, "margin": 1.3, "quietest_share": 0.2, "quietest_seconds": 5},
    **{"lowest_bar": -1.0, "highest_bar": 1.5, "sustained_seconds": 9, "vouches_for": 120, "long_seizure": 480},
    **{"longest_pause": 60, "least_joined": -0.5, "least_score": 0.02},
}
_CAUSAL_EPISODES_OF_0_3 = {"extent_weight": 2.0, "highest_bar": 0.35, "sustained_seconds": 5, "long_seizure": 720}


def with_todays_names(content: dict[str, Any]) -> dict[str, Any]:
    """Returns a checkpoint's content with the name that its model has today, and the numbers that it left out."""
    arguments = content["hyper_parameters"]
    features = content["features"] or {}
    if features.get("kind") == "ScalpChannels" and "prefers_fundamental" not in features:
        content = {**content, "features": features | {"prefers_fundamental": False}}
    if content["model"] == "scalp" and "faint_microvolts" in arguments:
        return {**content, "model": SCALP_OF_0_2}
    if {"mining_rounds", "calibration"} <= arguments.keys() and "episodes" not in arguments:  # or a subclass of it
        episodes = _EPISODES_OF_0_3 | (_CAUSAL_EPISODES_OF_0_3 if features.get("causal") else {})
        numbers = {"most_change": None, "calm": 0.5, "hysteresis": 0.0, "episodes": episodes}
        return {**content, "hyper_parameters": arguments | numbers}
    return content


def with_own_features(settings: Mapping[str, Any], prefix: str, imported: Collection[str]) -> dict[str, Any]:
    """Returns features of one of the `EARLY_VERSIONS` with the `prefix` before each kind that is a user's class.

    Those releases stored the bare name. A user's class of that name comes first, if one is `imported`, as it did then.
    """
    kind = settings["kind"]
    if kind in imported and prefix + kind in imported:
        warn(f"This older checkpoint does not say whether its features are your {kind} or ours. Yours are taken.")
    changes: dict[str, Any] = {"kind": prefix + kind if prefix + kind in imported else kind}
    if kind == "Combined":
        changes["of"] = [with_own_features(part, prefix, imported) for part in settings["of"]]
    return {**settings, **changes}


def with_hard_places(content: dict[str, Any]) -> dict[str, Any]:
    """Returns a checkpoint's content with the hard places of `scalp`, which 0.3.0 kept in the DataModule's state."""
    return {**content.get("SeizureDataModule", {}), **content}


def from_format_1(content: Mapping[str, Any], is_built_in: bool) -> dict[str, Any]:
    """Returns the content of format 1 as format 2 has it. `is_built_in` says whether the model's class is ours."""
    defaults = _DEFAULTS_OF_FORMAT_1.get(content["model"], {}) if is_built_in else {}
    return {
        **content,
        "format": 2,
        "model_class": None,
        "hyper_parameters": defaults | content["hyper_parameters"],
        "missing_arguments": [],
        "other_buffers": {},
        "features_version": 1,
        "post_settings": None,
    }


def from_format_2(content: Mapping[str, Any], tensors: Collection[str], has_parameters: bool) -> dict[str, Any]:
    """Returns the content of format 2 as format 3 has it.

    Args:
        content: The checkpoint's.
        tensors: The names in today's model's state dict. Its network's tensors lay in the model itself.
        has_parameters: Whether the model has any. If not, its optimizer held a stand-in.
    """
    state = dict(content["state_dict"])
    changes: dict[str, Any] = {"format": 3, "learned_from": content.get("learned_from", [])}
    if "hard_places" in state and "hard_places" not in tensors:
        changes["hard_places"] = state.pop("hard_places").tolist()
    has_moved = {name: name not in tensors and f"network.{name}" in tensors for name in state}
    changes["state_dict"] = {f"network.{name}" if has_moved[name] else name: value for name, value in state.items()}
    if not has_parameters:
        for optimizer in content.get("optimizer_states", []):
            optimizer["param_groups"][0]["params"] = []
    return {**content, **changes}
