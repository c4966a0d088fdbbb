"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014) of many signals at once."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_count, require_positive
from seizure_lightning.ops.inputs import as_number, as_tensor

_CHECK_EVERY = 10  # sweeps between the tests for convergence, each of which makes the host wait for a GPU
_SAMPLES_AT_ONCE = {"cpu": 1 << 17, "cuda": 1 << 25}  # on a CPU, so many stay in the cache


class Modes(NamedTuple):
    """The modes of some signals, from the lowest centre frequency up.

    Attributes:
        modes: Shaped (..., modes, samples), in the signals' unit.
        frequencies: Their centre frequencies in cycles a sample, shaped (..., modes).
        sweeps: The sweeps that each signal took, shaped (...,).
    """

    modes: Tensor
    frequencies: Tensor
    sweeps: Tensor


@torch.no_grad()
def vmd(x: Tensor, modes: int = 5, *, alpha: float = 2000.0, max_sweeps: int = 500, tol: float = 1e-7) -> Modes:
    """Splits each signal into narrow-band modes, with mirrored ends and evenly spaced first frequencies.

    Each sweep sets u_k = (f - Σ_{i≠k} u_i) / (1 + α (ω - ω_k)²), and ω_k to the centroid of |u_k|². Without the dual
    ascent (τ = 0) a mode keeps the signal's phase, so the sweeps run on amplitudes alone.

    Args:
        x: Signals, shaped (..., samples), on any device.
        modes: The number of modes.
        alpha: The penalty on a mode's bandwidth.
        max_sweeps: The most sweeps.
        tol: A signal stops when a sweep changes its modes by less than this share of its energy, whatever its unit and
            whatever else is in the batch.
    """
    x = as_tensor(x)
    modes, alpha, max_sweeps, tol = map(as_number, (modes, alpha, max_sweeps, tol))
    require_count("modes", modes)
    require_count("max_sweeps", max_sweeps)
    require_positive("alpha", alpha)
    if x.dim() == 0 or x.shape[-1] < 2 or x.is_complex():
        raise InputError(f"vmd needs real signals shaped (..., samples), not {tuple(x.shape)}.")
    *batch, samples = x.shape
    signals = x.reshape(-1, samples).to(torch.promote_types(x.dtype, torch.float32))
    if len(signals) == 0:
        sweeps = signals.new_empty(batch, dtype=torch.int64)
        return Modes(signals.new_empty(*batch, modes, samples), signals.new_empty(*batch, modes), sweeps)
    size = max(1, _SAMPLES_AT_ONCE["cuda" if x.is_cuda else "cpu"] // samples)
    parts = [_in_time(part, modes, alpha, max_sweeps, tol) for part in signals.split(size)]
    return Modes(*(field.view(x.shape[:-1] + field.shape[1:]) for field in map(torch.cat, zip(*parts))))


def _in_time(signals: Tensor, count: int, alpha: float, max_sweeps: int, tol: float) -> Modes:
    """Returns the modes of signals (signals, samples). Each is a real gain on the mirrored signal's spectrum."""
    samples = signals.shape[1]
    half = samples // 2
    before = signals.narrow(1, 0, half).flip(1)
    after = signals.narrow(1, half, samples - half).flip(1)
    spectrum = torch.fft.rfft(torch.cat([before, signals, after], dim=1)).narrow(1, 0, samples)
    amplitude = spectrum.abs() / spectrum.abs().amax(1, keepdim=True).clamp(min=1e-30) + 1e-12
    amplitudes, frequencies, sweeps = _decompose(amplitude, count, math.sqrt(alpha), max_sweeps, tol)
    frequencies, order = frequencies.sort(1)
    gains = amplitudes.gather(1, order.unsqueeze(2).expand_as(amplitudes)) / amplitude.unsqueeze(1)
    modes = torch.fft.irfft(gains * spectrum.unsqueeze(1), 2 * samples).narrow(2, half, samples)
    return Modes(modes, frequencies, sweeps)


def sweep(rest: Tensor, modes: Tensor, centres: Tensor, axis: Tensor, sweeps: int) -> None:
    """Takes some sweeps in place.

    Args:
        rest: What no mode holds of each amplitude spectrum, shaped (signals, bins).
        modes: The modes' amplitudes, shaped (K, signals, bins).
        centres: Their centres on `axis`, shaped (K, signals, 1).
        axis: Each bin's frequency times √α, shaped (bins,).
        sweeps: Their number.
    """
    scratch = torch.empty_like(rest)
    one = rest.new_ones(())
    to_moments = torch.stack([torch.ones_like(axis), axis])
    for _ in range(sweeps):
        for mode, centre in zip(modes.unbind(0), centres.unbind(0)):
            distance = torch.sub(axis, centre, out=scratch)
            damping = torch.addcmul(one, distance, distance, out=scratch)
            rest.add_(mode)
            torch.div(rest, damping, out=mode)
            rest.sub_(mode)
            power = torch.mul(mode, mode, out=scratch)
            energy, first_moment = torch.nn.functional.linear(power, to_moments).split(1, dim=1)
            torch.div(first_moment, energy, out=centre)


def _decompose(amplitude: Tensor, count: int, root_alpha: float, max_sweeps: int, tol: float) -> Modes:
    """Returns the modes (signals, K, bins) of amplitude spectra (signals, bins). A finished signal leaves the batch."""
    signals, bins = amplitude.shape
    axis = torch.arange(bins, dtype=amplitude.dtype, device=amplitude.device) * (root_alpha / (2 * bins))
    centres = torch.arange(count, dtype=axis.dtype, device=axis.device).view(-1, 1, 1).repeat(1, signals, 1)
    centres *= root_alpha / (2 * count)
    modes = amplitude.new_zeros(count, signals, bins)
    rest = amplitude.clone()
    least_change = tol * amplitude.square().sum(1)
    active = torch.arange(signals, device=axis.device)
    all_modes = torch.empty_like(modes)
    all_centres = torch.empty_like(centres)
    sweeps = torch.full_like(active, max_sweeps)

    for done in range(0, max_sweeps, _CHECK_EVERY):
        planned = min(_CHECK_EVERY, max_sweeps - done)
        if tol == 0:
            sweep(rest, modes, centres, axis, planned)
            continue
        sweep(rest, modes, centres, axis, planned - 1)
        before = modes.clone()
        sweep(rest, modes, centres, axis, 1)
        going = before.sub_(modes).square_().sum((0, 2)) >= least_change
        left = going.nonzero().flatten()  # the one host sync
        if len(left) == len(going):
            continue
        all_modes[:, active] = modes
        all_centres[:, active] = centres
        sweeps[active] = torch.where(going, max_sweeps, done + planned)
        modes, centres = modes[:, left], centres[:, left]
        rest, least_change, active = rest[left], least_change[left], active[left]
        if len(active) == 0:
            break
    all_modes.index_copy_(1, active, modes)
    all_centres.index_copy_(1, active, centres)
    return Modes(all_modes.transpose(0, 1), all_centres.squeeze(2).T / root_alpha, sweeps)
