"""What a multiband row holds: each channel's rhythm, and its power against the background.

Each measure of rhythm is shifted and scaled to vary by about 1.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from seizure_lightning.features.background import low_quantile
from seizure_lightning.features.block import Block
from seizure_lightning.ops.bands import highest_rise, power_of
from seizure_lightning.ops.linalg import eye_like, inverse_factor, trace

RHYTHMS = 7
LOOKBACK = 4  #: in a causal block, the earliest second whose peaks a row is compared with lies so far back
_WINDOW = 3  # seconds
_PADDED = 4  # seconds, and so the bins in a hertz
_BINS = slice(1 * _PADDED, 25 * _PADDED)  # from 1 to 25 Hz
_NEIGHBOURS = 6  # bins on either side, above whose mean a peak must rise
_LEAK = 0.85
_TINY = 1e-12

SLOTS = 18  #: the channels in a row; those that a recording lacks are masked
WIDE = (1.0, 40.0)  #: the band in Hz of the spectrum and the rhythm
EDGES = (1, 3, 5, 8, 13, 20, 30, 41)  #: of the spectrum's bands, in Hz
#: The SMM's bands in Hz and windows in seconds. A narrow band needs a long window to fill a 16 × 16 scale.
FITS = {
    (1.0, 12.0): 3,
    (13.0, 40.0): 3,
    (1.0, 3.0): 7,
    (4.0, 7.0): 7,
    (8.0, 12.0): 7,
    (13.0, 24.0): 7,
    (25.0, 40.0): 7,
}
#: The groups of columns in a row, with their widths.
COLUMNS = {
    "valid": 1,
    "spectrum": len(EDGES),  # each band's power, and the line length
    "rhythm": RHYTHMS,
    "robust": len(FITS),
    "nu": len(FITS),
    "distance": 2 * len(FITS),
    "shape": len(EDGES) + RHYTHMS,  # the only group that is not relative to the background
}
BAND_POWERS = slice(1, len(EDGES))
LINE_LENGTH = len(EDGES)
SPECTRUM_AND_RHYTHM = slice(1, 1 + COLUMNS["spectrum"] + COLUMNS["rhythm"])
#: Until the background is known, the SMM's scales stand in a row from this column on.
FIRST_SCALE = SPECTRUM_AND_RHYTHM.stop + COLUMNS["robust"] + COLUMNS["nu"]


_DEAD = 1.5  # µV RMS
_LOUD = math.log(5**2)  # of line length over its usual level
_LASTING = 30  # seconds
_QUIET_SHARE = 0.4  # of the seconds, whose mean scale is the background's


def _flattened(eeg: Tensor) -> Tensor:
    """Returns a leaky difference, which keeps the usual slow drift from passing for a rhythm."""
    return pad(eeg[:, 1:] - _LEAK * eeg[:, :-1], (1, 0))


def _windows(block: Block, signal: Tensor) -> Tensor:
    """Returns the windows of a signal (channels, samples) without their means, shaped (channels, windows, samples)."""
    cut, _ = block.centred(signal, _WINDOW)
    windows = cut.unfold(1, _WINDOW * block.sfreq, block.sfreq)
    return windows - windows.mean(2, keepdim=True)


def _power(windows: Tensor, rate: int) -> Tensor:
    return power_of(torch.fft.rfft(windows, _PADDED * rate)) + _TINY


def _periodicity(power: Tensor, rate: int) -> Tensor:
    """Returns the autocorrelation's highest rise above its own earlier minimum, at lags up to 0.8 s."""
    return highest_rise(torch.fft.irfft(power)[..., : 4 * rate // 5].movedim(2, 0).contiguous())


def _steadiness(shares: Tensor, causal: bool) -> Tensor:
    """Returns how well each window's spectral peaks match its neighbours', as a seizure's do."""
    amplitude = shares.sqrt()
    peaks = amplitude - avg_pool1d(amplitude, 2 * _NEIGHBOURS + 1, 1, _NEIGHBOURS, count_include_pad=False)
    seconds = torch.arange(peaks.shape[1], device=shares.device)
    shifts = (-LOOKBACK, -2) if causal else (-2, 2)
    earlier, later = (peaks[:, (seconds + shift).clamp(0, len(seconds) - 1)] for shift in shifts)
    return torch.cosine_similarity(peaks, earlier + later, 2)


def rhythm_features(block: Block, wide: Tensor, low: Tensor, high: Tensor) -> list[Tensor]:
    """Returns seven series (channels, seconds), given the EEG (channels, samples) whole and in two halves."""
    rate = block.sfreq
    whole = _windows(block, _flattened(wide))
    power = _power(whole, rate)
    slow_power = _power(_windows(block, _flattened(low)), rate)
    envelope = avg_pool1d(pad(high.abs(), (8, 0) if block.causal else (4, 4)), 9, 1)
    spike_power = _power(_windows(block, envelope), rate)

    shares = power[..., _BINS] / power[..., _BINS].sum(2, keepdim=True)
    hertz = torch.arange(_BINS.start, _BINS.stop, device=wide.device) / _PADDED
    narrowness = (shares * shares.log()).sum(2)
    centroid = (shares * hertz.log()).sum(2)
    squares = whole.square()
    crest = (squares.amax(2) + _TINY) / (squares.mean(2) + _TINY)
    measures = [
        4 * _periodicity(power, rate) - 2,
        4 * _periodicity(slow_power, rate) - 3,
        6 * _periodicity(spike_power, rate) - 3,
        3 * narrowness + 11,
        4 * _steadiness(shares, block.causal) - 1,
        2 * centroid - 3.5,
        crest.log() - 2.5,
    ]
    _, window_of_second = block.centred(wide, _WINDOW)
    return [measure[:, window_of_second] for measure in measures]


def _calm(side: Tensor, among: Tensor, share: float) -> Tensor:
    """Returns which of the rows `among` (seconds, slots, 1) are not far louder than their `share` quantile."""
    line_length = side[..., LINE_LENGTH, None]
    return among & (line_length < low_quantile(line_length, among, share) + _LOUD)


def _alive(side: Tensor) -> Tensor:
    """Returns which rows (seconds, slots, 1) hold EEG: not an amplifier's hiss, nor lasting noise at either end."""
    valid = side[..., :1] > 0
    log_power = side[..., BAND_POWERS].logsumexp(2, keepdim=True)
    alive = valid & (log_power > 2 * math.log(_DEAD))
    alive = alive.where(alive.any(0), valid)
    swamped = 2 * _calm(side, alive, 0.2).sum(1, keepdim=True) <= alive.sum(1, keepdim=True)
    opening = swamped.cumprod(0)
    closing = swamped.flip(0).cumprod(0).flip(0)
    for end in (opening, closing):
        is_lasting = (end.sum() >= _LASTING) & (end.sum() < len(side))
        alive = alive & ~((end > 0) & is_lasting)
    return alive


def _background(side: Tensor, share: float) -> Tensor:
    """Returns a low quantile of each column. Bursts of noise have no rhythm or tails, and must not pull those down."""
    alive = _alive(side)[::2]
    side = side[::2]
    of_all = low_quantile(side[..., 1:], alive, share)
    of_calm = low_quantile(side[..., 1:], _calm(side, alive, share), share)
    return torch.maximum(of_all, of_calm)


def _scales(rows: Tensor) -> Tensor:
    """Returns the scales that rows hold, shaped (seconds, fits, slots, slots)."""
    return rows[..., FIRST_SCALE:].unflatten(2, (-1, SLOTS)).transpose(1, 2)


def with_distances(rows: Tensor, before: Tensor, after: Tensor, rank: int) -> Tensor:
    """Replaces the scales by the spread and the top of their log eigenvalues against the background's mean scale."""
    around = _scales(torch.cat([before[::4], after[::4]]))
    live_channels = torch.cat([_alive(before)[::4], _alive(after)[::4]]).sum(1)
    alive = 2 * live_channels >= live_channels.max()
    size = trace(around)
    quiet = (alive & (size <= low_quantile(size, alive, _QUIET_SHARE)))[..., None, None]
    background = ((around * quiet).sum(0) / quiet.sum(0))[..., :rank, :rank].double()

    ridge = 1e-4 * trace(background)[:, None, None] / rank * eye_like(background)
    whiten, _ = inverse_factor(background + ridge)
    scales = _scales(rows)[..., :rank, :rank].double() + ridge
    logs = torch.linalg.eigvalsh(whiten @ scales @ whiten.mT).clamp(min=1e-6).log().float()
    distances = torch.cat([2 * logs.std(2, correction=0), logs[..., -1]], dim=1)
    return torch.cat([rows[..., :FIRST_SCALE], distances.unsqueeze(1).expand(-1, SLOTS, -1)], dim=2)


def less_background(rows: Tensor, before: Tensor, after: Tensor, share: float) -> Tensor:
    """Returns the finished rows: each column less the higher of its two backgrounds, and then the group "shape"."""
    valid = rows[..., :1]
    background = torch.maximum(_background(before, share), _background(after, share))
    relative = (rows[..., 1:] - background).nan_to_num(0, 0, 0)
    spectrum, rhythm = rows[..., SPECTRUM_AND_RHYTHM].split([COLUMNS["spectrum"], COLUMNS["rhythm"]], dim=2)
    shape = (spectrum - spectrum[..., :-1].mean(2, keepdim=True)) / 2
    return torch.cat([torch.ones_like(valid), relative, shape, rhythm], dim=2).clamp(-6, 10) * valid
