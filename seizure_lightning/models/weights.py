"""Handing weights from one model to another, part by part, and naming the parts that are to stay fixed."""

from collections.abc import Iterable, Sequence
from typing import Any

from torch import nn

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, advice, listing
from seizure_lightning.models.checkpoint import split_arguments

BACKBONE = "backbone"  #: stands for all that a model has taken from another, but for its last layer
_NETWORK = "network."
_HEADS = ("head", "final_layer", "class_head")


def part_of(name: str) -> str:
    """Returns the part that a tensor belongs to. That is a child of the model's `network`, or of the model itself."""
    return name.removeprefix(_NETWORK).partition(".")[0]


def take_all(model: Any, initial: Any) -> None:
    """Gives a model all weights of another of its kind, or raises an `InputError` that says how they differ."""
    try:
        model.load_state_dict(initial.state_dict())
    except RuntimeError:
        theirs, _ = split_arguments(initial.arguments)
        ours, _ = split_arguments(model.arguments)
        different = [f"{key}={value}" for key, value in theirs.items() if ours.get(key) != value]
        raise InputError(
            f"The weights of {initial.name} to begin from have other shapes than this {model.name}'s. It was built "
            f"with {listing(different)}. Give the model the same size."
        ) from None


def take_parts(model: Any, initial: Any) -> list[str]:
    """Gives a model each part whose tensors another has, by name and shape. Says which, and returns their names."""
    ours = model.state_dict()
    theirs = initial.state_dict()
    unfit = {part_of(name) for name, value in ours.items() if name not in theirs or theirs[name].shape != value.shape}
    if model.classes != initial.classes:  # the outputs would keep their weights under other names
        unfit |= {part_of(name) for name in _last_layer(model)}
    taken = [name for name in ours if part_of(name) not in unfit]
    learning = _parts(name for name, _ in model.named_parameters())
    if unfit.issuperset(learning):
        raise InputError(
            f"No part of {initial.name} fits {model.name}, by its name and its shapes. It has "
            f"{listing(_parts(theirs))}, and {model.name} has {listing(learning)}. Give both the same network and size."
        )
    model.load_state_dict({name: theirs[name] for name in taken}, strict=False)
    new = [part for part in learning if part in unfit]
    say(f"From {initial.name}: {listing(part for part in learning if part not in unfit)}. New: {listing(new)}.")
    return taken


def _last_layer(model: nn.Module) -> list[str]:
    return [name for name, _ in model.named_parameters()][-1:]


def _parts(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map(part_of, names)))


def tensors_of(model: Any, parts: Sequence[str]) -> set[str]:
    """Returns the names of the tensors in some parts, each of which is `BACKBONE` or a module's dotted name."""
    names = list(model.state_dict())
    chosen: set[str] = set()
    for part in parts:
        found = [name for name in names if f"{name.removeprefix(_NETWORK)}.".startswith(f"{part}.")]
        found += [name for name in names if f"{name}.".startswith(f"{part}.")]
        if part == BACKBONE and not found:
            found = [name for name in model.given if part_of(name) not in _HEADS]
            if not found:
                raise InputError("model.freeze=backbone would keep random weights. Set init_from or model.pretrained.")
        if not found:
            raise InputError(f"model.freeze={part} is no part of {model.name}. {advice(part, _parts(names))}")
        chosen.update(found)
    if chosen.issuperset(name for name, _ in model.named_parameters()) and parts:
        raise InputError(f"model.freeze leaves nothing to learn. Name fewer of {listing(_parts(names))}.")
    return chosen
