"""Checking each op on a GPU: the same work runs as a reference and as a candidate, and the outputs are compared.

It needs only torch, Triton and NumPy, and for the filters SciPy. Without a GPU, the candidates are the fused CPU
kernels, and for the other ops float32 against float64.
"""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.ops import cca, emissions, gmm, hmm, statistics
from seizure_lightning.ops.linalg import logm
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.ops.vmd import vmd

AGREES, DIFFERS, FAILED, SKIPPED = "agrees", "DIFFERS", "FAILED", "skipped"
_PATH = re.compile(r"(?:[A-Za-z]:)?[/\\][^\s'\"]*[/\\]")  # which could name the user
_LONGEST_NOTE = 300

RATE = 250  # Hz
_WINDOW = 15 * RATE


class Side(NamedTuple):
    """Where and how work is done."""

    device: torch.device
    is_reference: bool

    @property
    def backend(self) -> str:
        """The back end of `fit_smm`: the plain form for the reference, and else the device's fused kernel."""
        if self.is_reference:
            return "torch"
        return "triton" if self.device.type == "cuda" else "cpu"


class Trial(NamedTuple):
    """Some work, whose outputs may each differ from the reference's by `limit` of their norm."""

    name: str
    work: Callable[[Side], Sequence[Tensor]]
    limit: float
    repeats: bool = True  #: whether the candidate is timed in a second run, which has no compiling in it


class Outcome(NamedTuple):
    """One row of the report."""

    name: str
    verdict: str
    difference: str = ""
    reference_seconds: str = ""
    first_seconds: str = ""
    seconds: str = ""
    note: str = ""


def _timed(trial: Trial, side: Side) -> tuple[list[Tensor], str]:
    start = time.perf_counter()
    outputs = [output.detach().double().cpu() for output in trial.work(side)]  # the copy waits for the device
    return outputs, f"{time.perf_counter() - start:.3g}"


def run(trial: Trial, device: torch.device) -> Outcome:
    """Returns how a trial goes on a device. A fault is an outcome, since the report is there to show it."""
    try:
        expected, reference_seconds = _timed(trial, Side(torch.device("cpu"), is_reference=True))
        found, first_seconds = _timed(trial, Side(device, is_reference=False))
        seconds = _timed(trial, Side(device, is_reference=False))[1] if trial.repeats else ""
    except ModuleNotFoundError as error:
        return Outcome(trial.name, SKIPPED, note=f"needs {error.name}")
    except Exception as error:  # a compiler, a driver and a library each fail in their own ways
        last_line = _PATH.sub("", str(error).strip().rpartition("\n")[2])
        return Outcome(trial.name, FAILED, note=f"{type(error).__name__}: {last_line}"[:_LONGEST_NOTE])
    worst = float(torch.stack([(one - other).norm() / other.norm() for one, other in zip(found, expected)]).max())
    verdict = AGREES if worst <= trial.limit else DIFFERS
    return Outcome(trial.name, verdict, f"{worst:.0e} of {trial.limit:.0e}", reference_seconds, first_seconds, seconds)


def signal(side: Side, channels: int, seconds: int) -> Tensor:
    """Returns smooth, mixed noise whose size varies, which is float64 for the reference."""
    generator = torch.Generator().manual_seed(channels)
    noise = torch.randn(channels, seconds * RATE + 2, generator=generator).unfold(1, 3, 1).mean(2)
    size = (0.4 * torch.randn(seconds * 10, generator=generator)).exp().repeat_interleave(RATE // 10)
    mixing = torch.eye(channels) + torch.randn(channels, channels, generator=generator) / channels
    x = mixing @ noise * size
    return x.double() if side.is_reference else x.to(side.device)


def _smm(side: Side, channels: int, seconds: int, is_deficient: bool, has_gradient: bool) -> list[Tensor]:
    x = signal(side, channels, seconds).float()
    x = (x - x.mean(0) if is_deficient else x).requires_grad_(has_gradient)
    fit = fit_smm(x, _WINDOW, RATE, backend=side.backend)
    if has_gradient:
        losses = [(1 / fit.nu).sum(), fit.scale.square().sum(), fit.log_likelihood.sum()]
        return [torch.autograd.grad(loss, x, retain_graph=True)[0] for loss in losses]
    return [1 / fit.nu, fit.scale, fit.log_likelihood]


def _skewed_smm(side: Side) -> list[Tensor]:
    x = signal(side, 8, 30)
    fit = fit_smm(x + 0.3 * x.square().mean(0), _WINDOW, 5 * RATE, skew=True, backend="torch")
    return [1 / fit.nu, fit.scale, fit.skew, fit.log_likelihood]


def _hmm(side: Side) -> list[Tensor]:
    emission = signal(side, 3, 100).T.contiguous().requires_grad_()
    transition = (5 * torch.eye(3).to(emission)).log_softmax(1)
    found = hmm.forward_backward(transition[0], transition, emission)
    return [found.posterior, found.log_likelihood, *torch.autograd.grad(found.posterior[:, 0].sum(), emission)]


def _hmm_paths(side: Side) -> list[Tensor]:
    emission = signal(side, 3, 100).T.double()
    arguments = (emission.new_zeros(3), (5 * torch.eye(3).to(emission)).log_softmax(1), emission)
    return [hmm.forward_filter(*arguments)[0].exp(), hmm.viterbi(*arguments)[0]]


def _filters(side: Side) -> list[Tensor]:
    from seizure_lightning.ops.filters import BANDS, filter_bank

    return [filter_bank(signal(side, 19, 60), list(BANDS.values()), RATE)]


def _epochs(side: Side, channels: int) -> Tensor:
    return signal(side, channels, 64).unflatten(1, (16, -1)).transpose(0, 1).contiguous()


def _gmm(side: Side) -> list[Tensor]:
    epochs = _epochs(side, 9)
    return [gmm.fit_gmm(epochs, gmm.split_by_size(epochs, 3)).covariances]


def _emissions(side: Side) -> list[Tensor]:
    x = signal(side, 19, 60).unsqueeze(0).requires_grad_(side.is_reference)  # which rules the fused passes out
    factor = torch.ones(1, 1, 19, 19, dtype=torch.float64, device=side.device).tril()
    mean = factor[..., :1]
    distances = emissions.distances(x, factor, mean)
    return [distances, *emissions.weighted_sums(x, factor[0], mean[0], 1 / (1 + distances[0]))]


def trials(has_gpu: bool) -> Iterator[Trial]:
    """Yields the trials, with the most used first."""
    sizes = [(19, 214), (8, 114), (64, 44), (128, 24)] if has_gpu else [(19, 34), (64, 17)]
    for channels, seconds in sizes:
        name = f"fit_smm, {seconds - 14} windows of {channels} channels"
        work = partial(_smm, channels=channels, seconds=seconds, is_deficient=channels == 19)
        yield Trial(name, partial(work, has_gradient=False), 5e-3)
        yield Trial(f"{name}, gradient", partial(work, has_gradient=True), 1e-2)
    yield Trial("fit_smm, skewed", _skewed_smm, 1e-2)
    yield Trial("forward_backward and its gradient", _hmm, 1e-2)
    yield Trial("forward_filter and viterbi", _hmm_paths, 1e-2)
    yield Trial("the HMSMM's emissions", _emissions, 1e-4)
    yield Trial("filter_bank", _filters, 1e-3)
    yield Trial("vmd", lambda side: [vmd(_epochs(side, 3), max_sweeps=30)[0]], 1e-2)
    yield Trial("logm", lambda side: [logm(_epochs(side, 9) @ _epochs(side, 9).mT)], 1e-3)
    yield Trial("bss_cca", lambda side: [cca.bss_cca(signal(side, 19, 60), 0.66)], 1e-2)
    yield Trial("fit_gmm", _gmm, 1e-2)
    yield Trial("approximate_entropy", lambda side: [statistics.approximate_entropy(_epochs(side, 1))], 1e-2)
    yield Trial("third_cumulant", lambda side: [statistics.third_cumulant(_epochs(side, 3))], 1e-2)
