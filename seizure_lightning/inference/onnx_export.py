"""Exporting a network for raw EEG to ONNX, with a statement of the input that it expects."""

import contextlib
import copy
import importlib.util
import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.errors import InputError, missing_extra
from seizure_lightning.features.waves import EDGES, RATE, SLOTS
from seizure_lightning.io.outputs import writing
from seizure_lightning.models import BraindecodeClassifier, Detector, SegmentationDetector, UNet, WindowClassifier
from seizure_lightning.models.braindecode.architectures import logits_of
from seizure_lightning.models.sequence import channels_and_rate

_TOLERANCE = 1e-3  # of a logit, beyond which the exported network is taken to be another
_SCALES = {
    "none": "in µV",
    "robust": "divided by the 20th percentile of the deviations of its recording's seconds",
    "opening": "divided by the deviation of its recording's first 5 s",
}


class _Calling(nn.Module):
    """A network, with the function that calls it and picks its logits."""

    def __init__(self, network: nn.Module, call: Callable[..., Tensor]) -> None:
        super().__init__()
        self.network = copy.deepcopy(network).cpu().float()
        self._call = call

    def forward(self, *inputs: Tensor) -> Tensor:
        return self._call(self.network, *inputs)


class _Export(NamedTuple):
    """What is to be exported.

    Attributes:
        module: The network.
        example: Returns inputs by their names, given the size of the batch and the seconds.
        timed: For each input that has a length, its axis and its steps in a second.
        seconds: The length that it was trained on.
        statement: What its inputs and its logits are.
    """

    module: nn.Module
    example: Callable[[int, int], dict[str, Tensor]]
    timed: dict[str, tuple[int, int]]
    seconds: int
    statement: str


def _of_unet(model: UNet) -> _Export:
    def example(batch: int, seconds: int) -> dict[str, Tensor]:
        return {
            "eeg": 20 * torch.randn(batch, len(SLOTS), seconds * RATE),
            "place": torch.rand(batch, len(SLOTS), 3),
            "background": torch.randn(batch, len(SLOTS), seconds, len(EDGES) - 1),
        }

    def call(network: nn.Module, *inputs: Tensor) -> Tensor:
        reading = network(*inputs)
        return torch.cat([torch.stack([reading.evidence, reading.extent], dim=1), reading.classes.mT], dim=1)

    statement = (
        f"eeg (batch, {len(SLOTS)}, samples) is in µV at {RATE} Hz, {_band(model)}, in whole seconds. Its channels are "
        f"{', '.join(SLOTS)}, with zeros for a missing one. place (batch, {len(SLOTS)}, 3) is how far each lies to a "
        f"side, the front and the back. background (batch, {len(SLOTS)}, seconds, {len(EDGES) - 1}) is the usual log "
        f"power in µV² between the edges {', '.join(map(str, EDGES))} Hz. The three are the columns of "
        f"extract_features(recording, 'waves'), in this order. logits (batch, {2 + len(model.classes)}, seconds) are "
        f"those of {', '.join(['a seizure against any EEG', 'a seizure against its background', *model.classes])}."
    )
    timed = {"eeg": (2, RATE), "background": (2, 1)}
    return _Export(_Calling(model.network, call), example, timed, model.seconds, statement)


def _band(model: Detector) -> str:
    extractor: Any = model.row_extractor
    bands = " and ".join(f"{low:g}-{high:g} Hz" for low, high in extractor.bands) or "its whole band"
    return f"filtered to {bands}" + "".join(f", without {mains:g} Hz" for mains in extractor.notches)


def _of_plain_network(model: Any) -> _Export:
    channels, rate = channels_and_rate(model.shape)
    scale = _SCALES[getattr(model.row_extractor, "scale", "none")]
    scaling = f"less {_listed(model.mean)} and over {_listed(model.std)}, by channel"
    if isinstance(model, BraindecodeClassifier) and model.recipe is not None:
        scaling = f"over {model.recipe.microvolts or 'the 95th percentile of the size of each channel in the window'}"
    elif isinstance(model, BraindecodeClassifier):
        scaling += ", and clipped at ±10"
    names = ", ".join(model.shape.channels or []) or f"the {channels} rows of its features"
    outputs = ", ".join(["a seizure", *model.classes])
    is_segmenting = isinstance(model, SegmentationDetector)
    logits = f"those of {outputs} in each second" if is_segmenting else f"those of {outputs}, after any of background"
    statement = (
        f"eeg (batch, {channels}, samples) is at {rate} Hz, in whole seconds. Its channels are {names}, with the "
        f"montage {model.row_extractor.montage}. It is {_band(model)}, {scale}, and then {scaling}. "
        f"logits are {logits}."
    )
    return _Export(
        _Calling(model.network, lambda network, eeg: logits_of(network, eeg, model.shape)),
        lambda batch, seconds: {"eeg": torch.randn(batch, channels, seconds * rate)},
        {"eeg": (2, rate)} if is_segmenting else {},
        model.seconds if is_segmenting else model.t_l,
        statement,
    )


def _listed(values: Tensor) -> str:
    return json.dumps([float(f"{value:.7g}") for value in values.flatten().tolist()])


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keeps the exporter's notes on its own work out of the terminal, and the user's random numbers as they are."""
    logging.disable(logging.ERROR)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stderr(io.StringIO()),
            torch.random.fork_rng(devices=[]),
            torch.no_grad(),
        ):
            yield
    finally:
        logging.disable(logging.NOTSET)


def _checked_graph(export: _Export) -> Any:
    """Returns the graph, having seen ONNX Runtime give torch's logits for other sizes than it was traced with."""
    import onnxruntime

    batch = torch.export.Dim("batch")
    seconds = torch.export.Dim("seconds", min=2)
    example = export.example(2, max(export.seconds, 2) if export.timed else export.seconds)
    free: list[dict[int, Any]] = [{0: batch} for _ in example]
    for axes, name in zip(free, example):
        if name in export.timed:
            axis, rate = export.timed[name]
            axes[axis] = rate * seconds if rate > 1 else seconds
    program: Any = torch.onnx.export(
        export.module.eval(),
        tuple(example.values()),
        input_names=list(example),
        output_names=["logits"],
        dynamic_shapes=(tuple(free),),
        dynamo=True,
        verbose=False,
    )
    graph = program.model_proto
    session = onnxruntime.InferenceSession(graph.SerializeToString(), providers=["CPUExecutionProvider"])
    inputs = export.example(3, 2 * export.seconds + 1 if export.timed else export.seconds)
    (found,) = session.run(None, {name: value.numpy() for name, value in inputs.items()})
    if not np.allclose(found, export.module(*inputs.values()).numpy(), rtol=_TOLERANCE, atol=_TOLERANCE):
        raise ValueError("ONNX Runtime gives other logits than torch")
    return graph


def export(model: Detector, path: Path) -> str:
    """Writes a model's network to an ONNX file, and returns the statement of its input."""
    kinds = (SegmentationDetector, WindowClassifier, BraindecodeClassifier)
    if not isinstance(model, kinds) or len(model.shape) != 2:
        raise InputError(
            f"{model.name} cannot be exported to ONNX, since it is no network for raw EEG: its features are computed "
            "by this package. unet, braindecode's networks and your own can be. To share it, use save_pretrained."
        )
    if not all(map(importlib.util.find_spec, ["onnxscript", "onnxruntime"])):
        raise missing_extra("onnx", "to_onnx")
    wanted = _of_unet(model) if isinstance(model, UNet) else _of_plain_network(model)
    attempts = [wanted, wanted._replace(timed={})] if wanted.timed else [wanted]
    for attempt in attempts:  # a network may fix its length
        try:
            with _quiet():
                graph = _checked_graph(attempt)
            break
        except Exception as error:  # the tracer, the converter and the runtime each fail in their own ways
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
    else:
        raise InputError(f"{model.name} cannot be exported to ONNX: {cause}. To share it, use save_pretrained.")

    length = "Its length is free." if attempt.timed else f"Its length is {attempt.seconds} s."
    graph.doc_string = f"{attempt.statement} {length}"
    graph.metadata_props.add(key="input", value=graph.doc_string)
    with writing(path.parent, f"onnx {path.name}") as outputs:
        outputs.path(path.name).parent.mkdir(parents=True, exist_ok=True)
        outputs.path(path.name).write_bytes(graph.SerializeToString())
    return graph.doc_string
