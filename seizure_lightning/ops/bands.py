"""The power of each second of a signal in some bands."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

LEAST_POWER = 0.01  #: µV², which is added to every band's, and is below an amplifier's noise


def band_matrices(rate: int, edges: Sequence[int], device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """Returns tapered cosines and sines (rate, waves), and which band each belongs to (waves, bands).

    A band holds the whole frequencies from one of the `edges` in Hz up to, but without, the next.
    """
    time = (torch.arange(rate, device=device).unsqueeze(1) + 0.5) / rate
    hertz = torch.arange(edges[0], edges[-1], device=device)
    phase = 2 * math.pi * time * hertz
    waves = 2 / rate * (math.pi * time).sin() * torch.cat([phase.cos(), phase.sin()], dim=1)
    members = torch.stack([(hertz >= low) & (hertz < high) for low, high in itertools.pairwise(edges)], dim=1)
    return waves, members.float().repeat(2, 1)


def log_band_power(seconds: Tensor, waves: Tensor, members: Tensor) -> Tensor:
    """Returns the log power (..., bands) of seconds (..., rate), given the `band_matrices`. It sums to the variance."""
    with torch.autocast(seconds.device.type, enabled=False):
        return ((seconds.to(waves.dtype) @ waves).square() @ members + LEAST_POWER).log()


def has_signal(log_power: Tensor) -> Tensor:
    """Returns whether each second (...) of a `log_band_power` holds anything but zeros."""
    return log_power.amax(-1) > math.log(1.01 * LEAST_POWER)


def power_of(spectrum: Tensor) -> Tensor:
    """Returns the squared size of complex numbers, several times as fast as `abs` would."""
    real, imaginary = torch.view_as_real(spectrum).square().unbind(-1)
    return real + imaginary


def highest_rise(correlation: Tensor) -> Tensor:
    """Returns how far autocorrelations (lags, ...) rise above their own earlier minimum, as a share of lag 0."""
    lowest = correlation.clone()
    for doubling in range((len(lowest) - 1).bit_length()):  # this is `cummin`, but on the processor's vectors
        reach = 2**doubling
        lowest[reach:] = torch.minimum(lowest[reach:], lowest[:-reach])
    return (correlation - lowest).amax(0) / correlation[0]
