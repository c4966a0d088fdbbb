"""Statistics of single-channel windows (..., samples)."""

import torch
from torch import Tensor

_ROWS = 128  # templates compared at once
_WINDOWS = 2  # ... in this many windows on a CPU, which keeps the comparisons in its cache


def third_cumulant(x: Tensor, first_lag: int = 0, second_lag: int = 0) -> Tensor:
    """E[x(t) x(t + first_lag) x(t + second_lag)] of the centred signal, with lags in samples."""
    x = x - x.mean(-1, keepdim=True)
    count = x.shape[-1] - max(first_lag, second_lag)
    return (x.narrow(-1, 0, count) * x.narrow(-1, first_lag, count) * x.narrow(-1, second_lag, count)).mean(-1)


def approximate_entropy(x: Tensor, order: int = 2, tolerance: float = 0.2) -> Tensor:
    """Pincus's ApEn, with templates of `order` samples that match within `tolerance` SDs in every sample.

    Templates are sorted by their first sample, so each is compared only with the neighbours that can match. The
    samples are replaced by their ranks, which makes each comparison exact and one of short integers.
    """
    flat = x.reshape(-1, x.shape[-1])
    parts = [_entropy(part.double(), order, tolerance) for part in flat.split(256 if x.is_cuda else _WINDOWS)]
    return torch.cat(parts).to(x.dtype).reshape(x.shape[:-1])


def _entropy(x: Tensor, order: int, tolerance: float) -> Tensor:
    total = x.shape[1]
    count = total - order + 1
    values, positions = x.sort(1)
    radius = tolerance * x.std(1, correction=0, keepdim=True)
    rank = positions.argsort(1)
    low = torch.searchsorted(values, values - radius).gather(1, rank)
    high = torch.searchsorted(values, values + radius, right=True).gather(1, rank) - 1
    starts = x[:, :count].argsort(1)
    kind = torch.int16 if total < 2**14 else torch.int32

    def sample(table: Tensor, shift: int, beyond: int) -> Tensor:
        """The table at each sorted template's sample `shift`. The last template lacks its longest."""
        return torch.nn.functional.pad(table, (0, 1), value=beyond).gather(1, starts + shift).to(kind)

    ranks = [sample(rank, shift, total) for shift in range(order + 1)]
    lows, highs = ([sample(table, shift, 0) for shift in range(order + 1)] for table in (low, high))
    firsts = x.gather(1, starts)
    tops = torch.arange(0, count, _ROWS, device=x.device)
    lefts = torch.searchsorted(firsts, firsts[:, tops] - radius).amin(0)
    rights = torch.searchsorted(firsts, firsts[:, (tops + _ROWS - 1).clamp(max=count - 1)] + radius, right=True).amax(0)
    short: list[Tensor] = []
    long: list[Tensor] = []
    for top, left, right in torch.stack([tops, lefts, rights], 1).tolist():
        outside = None  # negative where some sample is out of reach
        for shift in range(order + 1):
            other = ranks[shift][:, None, left:right]
            here = (other - lows[shift][:, top : top + _ROWS, None]).bitwise_or_(
                highs[shift][:, top : top + _ROWS, None] - other
            )
            outside = here if outside is None else outside.bitwise_or_(here)
            if shift >= order - 1:
                misses = torch.clamp(outside, -1, 0, out=None if here is outside else here).sum(2, dtype=kind)
                (short if shift < order else long).append(right - left + misses)
    short_share = torch.cat(short, 1).double() / count
    long_share = (torch.cat(long, 1).double() / (count - 1)).masked_fill(starts == count - 1, 1)
    return short_share.log().mean(1) - long_share.log().sum(1) / (count - 1)
