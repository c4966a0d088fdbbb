"""Zero-phase filtering and resampling of signals (..., samples)."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache
from types import ModuleType

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor

from seizure_lightning.errors import InputError
from seizure_lightning.ops.precision import full_precision

Band = tuple[float, float]
BANDS: dict[str, Band] = {"delta": (1, 3), "theta": (4, 7), "alpha": (8, 12), "beta": (13, 24), "gamma": (25, 80)}
_SETTLED = 1e-5  # the share of a filter's ringing that may be left
_NOTCH_QUALITY = 30  # a notch's frequency over its width
# The resampler's kernel is a sinc under a Kaiser window.
ZEROS = 24  # crossings on either side
ROLLOFF = 0.94  # the cutoff, as a share of the lower Nyquist frequency
_BETA = 8.0
_SIMPLE_RATIO = 16  # the largest term of a ratio of rates that is resampled frame by frame
_FRAME = 64  # samples


def band_edges(band: str | Sequence[float]) -> Band:
    """Returns the edges in Hz of a band that is given by its name or by its edges."""
    edges = BANDS.get(band) if isinstance(band, str) else band
    try:
        low, high = map(float, edges)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high:
        raise InputError(f"The band {band} is not known. Choose one of {', '.join(BANDS)}, or give [low,high] in Hz.")
    return low, high


def sections_of(band: Band, sfreq: float, notch: Sequence[float], order: int = 3) -> np.ndarray:
    """Returns the band-pass and the notches as second-order sections, shaped (sections, 6)."""
    if band[1] >= sfreq / 2:
        raise InputError(
            f"The band {band[0]:g}-{band[1]:g} Hz needs a rate above {2 * band[1]:g} Hz, not {sfreq:g} Hz."
        )
    notches = [np.concatenate(signal.iirnotch(mains, _NOTCH_QUALITY, sfreq)) for mains in notch if mains < sfreq / 2]
    return np.vstack([signal.butter(order, band, "bandpass", fs=sfreq, output="sos"), *notches])


@cache
def settling_time(band: Band, sfreq: float, notch: tuple[float, ...] = (), order: int = 3) -> float:
    """Returns the seconds after which the filter has forgotten an edge, which its slowest pole decides."""
    radius = max(np.abs(np.roots(section[3:])).max() for section in sections_of(band, sfreq, notch, order))
    return math.log(_SETTLED) / math.log(radius) / sfreq


@lru_cache(maxsize=4)  # a recording's blocks have few lengths
def _squared_gains(
    bands: tuple[Band, ...], sfreq: float, notch: tuple[float, ...], order: int, length: int
) -> np.ndarray:
    """Returns |H|² of each band's filter at each bin of a real FFT of `length` samples, as an array (bands, bins)."""
    angle = np.arange(length // 2 + 1) * (2 * math.pi / length)
    once = np.cos(angle)
    twice = np.cos(2 * angle)

    def power(c0: float, c1: float, c2: float) -> np.ndarray:
        """Returns |c0 + c1 z + c2 z²|² on the unit circle."""
        return once * (2 * c1 * (c0 + c2)) + twice * (2 * c0 * c2) + (c0 * c0 + c1 * c1 + c2 * c2)

    gains = np.ones((len(bands), len(angle)))
    for gain, band in zip(gains, bands):
        for section in sections_of(band, sfreq, notch, order):
            gain *= power(*section[:3]) / power(*section[3:])
    return gains


def filter_bank(x: Tensor, bands: Sequence[Band], sfreq: float, notch: Sequence[float] = (), order: int = 3) -> Tensor:
    """Returns a signal after Butterworth band-passes that run forwards and backwards, shaped (bands, ..., samples).

    The squared gain is applied in the frequency domain, which is parallel over time and stable in float32.
    The ends are continued by odd reflection.

    Args:
        x: Signals, shaped (..., samples).
        bands: The edges of each band in Hz.
        sfreq: The rate in Hz.
        notch: Frequencies in Hz to remove from every band.
        order: The order of each band-pass in one direction.
    """
    count = x.shape[-1]
    ringing = math.ceil(sfreq * max(settling_time(band, sfreq, tuple(notch), order) for band in bands))
    pad = min(ringing, count - 1)
    x = x - x.mean(-1, keepdim=True)
    before = 2 * x.narrow(-1, 0, 1) - x.narrow(-1, 1, pad).flip(-1)
    after = 2 * x.narrow(-1, count - 1, 1) - x.narrow(-1, count - 1 - pad, pad).flip(-1)
    length = 2 * fft.next_fast_len(math.ceil(count / 2) + ringing, real=True)
    spectrum = torch.fft.rfft(torch.cat([before, x, after], -1), length)
    gains = _squared_gains(tuple((low, high) for low, high in bands), sfreq, tuple(notch), order, length)
    gains_on_device = torch.tensor(gains, dtype=x.dtype, device="cpu").to(x.device, non_blocking=True)
    return torch.stack([torch.fft.irfft(spectrum * gain, length).narrow(-1, pad, count) for gain in gains_on_device])


@cache
def _torchaudio() -> ModuleType | None:
    try:
        import torchaudio.functional
    except (ImportError, OSError, RuntimeError):  # PyPI's build does not load beside a CPU-only torch
        return None
    return torchaudio.functional


def windowed_sinc(time: np.ndarray) -> np.ndarray:
    """Returns the resampler's kernel at times that are counted in its zero crossings."""
    inside = np.maximum(1 - (time / ZEROS) ** 2, 0)
    return np.sinc(time) * np.i0(_BETA * np.sqrt(inside)) / np.i0(_BETA) * (np.abs(time) <= ZEROS)


@lru_cache(maxsize=8)
def _frame_matrix(up: int, down: int) -> tuple[np.ndarray, int]:
    """Returns the matrix that resamples a frame with a margin on either side, and that margin in samples."""
    cutoff = ROLLOFF * min(up / down, 1)
    margin = math.ceil(ZEROS / cutoff)
    hop = down * math.ceil(_FRAME / down)
    old_times = np.arange(-margin, hop + margin)
    new_times = np.arange(hop * up // down) * down / up
    return cutoff * windowed_sinc(cutoff * np.subtract.outer(old_times, new_times)), margin


def _resampled_by_frames(x: Tensor, up: int, down: int) -> Tensor:
    """Resamples with torchaudio's kernel by matrix products, which for a simple ratio is several times as fast."""
    matrix, margin = _frame_matrix(up, down)
    hop = len(matrix) - 2 * margin
    parts = torch.tensor(matrix, dtype=x.dtype, device="cpu").to(x.device, non_blocking=True).split(hop)
    length = (math.ceil(x.shape[-1] / hop) + len(parts)) * hop
    frames = torch.nn.functional.pad(x, (margin, length - margin - x.shape[-1])).reshape(-1, hop)
    out = frames @ parts[0]
    for later, part in enumerate(parts[1:], 1):  # a frame's margins reach into the next ones
        rows = len(frames) - later
        out.narrow(0, 0, rows).addmm_(frames.narrow(0, later, rows).narrow(1, 0, len(part)), part)
    return out.view(*x.shape[:-1], -1).narrow(-1, 0, math.ceil(x.shape[-1] * up / down))


def resample(x: Tensor, old: float, new: float) -> Tensor:
    """Returns signals (..., samples) brought from `old` to `new` Hz by torchaudio, or with its kernel."""
    up, down = Fraction(new / old).limit_denominator(4096).as_integer_ratio()
    if up == down:
        return x
    # Zeros beyond the ends would make a step out of any offset, so the line between the ends goes round the filter.
    first = x.narrow(-1, 0, 1)
    slope = (x.narrow(-1, x.shape[-1] - 1, 1) - first) / max(x.shape[-1] - 1, 1)
    rest = (x - first).addcmul_(slope, torch.arange(x.shape[-1], dtype=x.dtype, device=x.device), value=-1)
    with full_precision(x.device):  # a GPU would convolve and multiply in TF32
        if max(up, down) > _SIMPLE_RATIO and (library := _torchaudio()):
            out = library.resample(rest, down, up, ZEROS, ROLLOFF, "sinc_interp_kaiser", _BETA)
        else:
            out = _resampled_by_frames(rest, up, down)
    return (out + first).addcmul_(slope, torch.arange(out.shape[-1], dtype=x.dtype, device=x.device), value=down / up)
