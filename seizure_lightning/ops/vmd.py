"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014) of many signals at once."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_number

_CHECK_EVERY = 10  # sweeps between the tests for convergence, each of which makes the host wait
_CPU_VALUES = 1 << 17  # in one spectrum of a chunk, which then stays in the cache


class Modes(NamedTuple):
    modes: Tensor  #: (..., modes, samples), from the lowest centre frequency up
    frequencies: Tensor  #: (..., modes) in cycles a sample
    sweeps: Tensor  #: (...,)


@torch.no_grad()
def vmd(x: Tensor, modes: int = 5, *, alpha: float = 2000.0, max_sweeps: int = 500, tol: float = 1e-7) -> Modes:
    """Splits each signal (..., samples) into narrow-band modes, with mirrored ends and evenly spaced starts.

    Each sweep sets u_k = (f - Σ_{i≠k} u_i) / (1 + α (ω - ω_k)²), and ω_k to the centroid of |u_k|². Without the dual
    ascent (τ = 0) a mode keeps the signal's phase, so the sweeps run on amplitudes alone. A signal stops when a sweep
    changes its modes by less than `tol` of its energy, whatever its unit and whatever else is in the batch.
    """
    x = torch.as_tensor(x)
    require_number("modes", modes, 1, whole=True)
    require_number("max_sweeps", max_sweeps, 1, whole=True)
    require_number("alpha", alpha, 1e-12)
    if x.dim() == 0 or x.shape[-1] < 2 or x.is_complex():
        raise InputError(f"vmd needs real signals shaped (..., samples), not {tuple(x.shape)}.")
    count, half = x.shape[-1], x.shape[-1] // 2
    flat = x.reshape(-1, count).to(torch.promote_types(x.dtype, torch.float32))
    parts = []
    for part in flat.split(max(1, _CPU_VALUES * (256 if x.is_cuda else 1) // count)):
        mirrored = torch.cat([part.narrow(1, 0, half).flip(1), part, part.narrow(1, half, count - half).flip(1)], 1)
        spectrum = torch.fft.rfft(mirrored).narrow(1, 0, count)
        amplitude = spectrum.abs() / spectrum.abs().amax(1, keepdim=True).clamp(min=1e-30) + 1e-12
        found, centres, sweeps = _decompose(amplitude, modes, math.sqrt(alpha), max_sweeps, tol)
        centres, order = centres.sort(1)
        gains = found.gather(1, order.unsqueeze(2).expand_as(found)) / amplitude.unsqueeze(1)
        parts.append(
            (torch.fft.irfft(gains * spectrum.unsqueeze(1), 2 * count).narrow(2, half, count), centres, sweeps)
        )
    return Modes(*(field.view(x.shape[:-1] + field.shape[1:]) for field in map(torch.cat, zip(*parts))))


def sweep(rest: Tensor, modes: Tensor, centres: Tensor, axis: Tensor, sweeps: int) -> None:
    """Updates `modes` (K, signals, bins), their `centres` (K, signals, 1) and the `rest` of the signal, in place."""
    scratch, one, moments = torch.empty_like(rest), rest.new_ones(()), torch.stack([torch.ones_like(axis), axis])
    for _ in range(sweeps):
        for mode, centre in zip(modes.unbind(0), centres.unbind(0)):
            torch.sub(axis, centre, out=scratch)
            torch.div(rest.add_(mode), torch.addcmul(one, scratch, scratch, out=scratch), out=mode)
            rest.sub_(mode)
            energy, moment = torch.nn.functional.linear(torch.mul(mode, mode, out=scratch), moments).split(1, 1)
            torch.div(moment, energy, out=centre)


def _decompose(amplitude: Tensor, count: int, stiffness: float, most: int, tol: float) -> tuple[Tensor, Tensor, Tensor]:
    signals, bins = amplitude.shape
    axis = torch.arange(bins, dtype=amplitude.dtype, device=amplitude.device) * (stiffness / (2 * bins))
    centres = torch.arange(count, dtype=axis.dtype, device=axis.device).view(-1, 1, 1).repeat(1, signals, 1)
    centres *= stiffness / (2 * count)
    modes, rest, limit = amplitude.new_zeros(count, signals, bins), amplitude.clone(), tol * amplitude.square().sum(1)
    active = torch.arange(signals, device=axis.device)
    out = torch.empty_like(modes), torch.empty_like(centres), torch.full_like(active, most)
    for done in range(0, most, _CHECK_EVERY):
        sweep(rest, modes, centres, axis, min(_CHECK_EVERY, most - done) - 1)
        before = modes.clone() if tol else None
        sweep(rest, modes, centres, axis, 1)
        if before is not None and not (going := before.sub_(modes).square_().sum((0, 2)) >= limit).all():
            out[0][:, active], out[1][:, active] = modes, centres
            out[2][active[~going]] = min(done + _CHECK_EVERY, most)
            modes, centres, rest, limit, active = (
                modes[:, going],
                centres[:, going],
                rest[going],
                limit[going],
                active[going],
            )
            if not len(active):
                break
    out[0].index_copy_(1, active, modes)
    out[1].index_copy_(1, active, centres)
    return out[0].transpose(0, 1), out[1].squeeze(2).T / stiffness, out[2]
