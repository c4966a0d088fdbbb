"""Statistics of single-channel windows, shaped (..., samples)."""

import torch
from torch import Tensor

_TEMPLATES_AT_ONCE = 128
_WINDOWS_AT_ONCE = {"cpu": 2, "cuda": 256}  # on a CPU, the comparisons of so many stay in the cache


def third_cumulant(x: Tensor, first_lag: int = 0, second_lag: int = 0) -> Tensor:
    """Returns E[x(t) x(t + first_lag) x(t + second_lag)] of each centred window, shaped (...,). Lags are in samples."""
    x = x - x.mean(-1, keepdim=True)
    count = x.shape[-1] - max(first_lag, second_lag)
    return (x.narrow(-1, 0, count) * x.narrow(-1, first_lag, count) * x.narrow(-1, second_lag, count)).mean(-1)


def approximate_entropy(x: Tensor, order: int = 2, tolerance: float = 0.2) -> Tensor:
    """Returns the approximate entropy (Pincus, 1991) of each window, shaped (...,).

    It is Φ(m) − Φ(m + 1), where Φ(m) is the mean log share of the templates of m samples that match a template.

    Args:
        x: Windows, shaped (..., samples).
        order: m.
        tolerance: Two templates match if every sample differs by at most so many standard deviations.
    """
    windows = x.reshape(-1, x.shape[-1]).split(_WINDOWS_AT_ONCE["cuda" if x.is_cuda else "cpu"])
    entropies = [_entropy(part.double(), order, tolerance) for part in windows]
    return torch.cat(entropies).to(x.dtype).reshape(x.shape[:-1])


def _entropy(x: Tensor, order: int, tolerance: float) -> Tensor:
    """Returns the entropies of windows (windows, samples).

    The templates are sorted by their first sample, so each is compared only with the neighbours that can match. The
    samples are replaced by their ranks, which makes each comparison exact and one of short integers.
    """
    samples = x.shape[1]
    templates = samples - order + 1
    radius = tolerance * x.std(1, correction=0, keepdim=True)
    values, positions = x.sort(1)
    rank = positions.argsort(1)
    lowest_match = torch.searchsorted(values, values - radius).gather(1, rank)
    highest_match = torch.searchsorted(values, values + radius, right=True).gather(1, rank) - 1
    starts = x[:, :templates].argsort(1)
    integers = torch.int16 if samples < 2**14 else torch.int32

    def by_template(table: Tensor, beyond: int) -> list[Tensor]:
        """Returns a table's value at each sample of the sorted templates. The last template lacks its longest."""
        padded = torch.nn.functional.pad(table, (0, 1), value=beyond)
        return [padded.gather(1, starts + shift).to(integers) for shift in range(order + 1)]

    ranks = by_template(rank, samples)
    lows = by_template(lowest_match, 0)
    highs = by_template(highest_match, 0)

    # For each group of templates, the range of templates whose first sample is near enough in any window.
    firsts = x.gather(1, starts)
    tops = torch.arange(0, templates, _TEMPLATES_AT_ONCE, device=x.device)
    bottoms = (tops + _TEMPLATES_AT_ONCE - 1).clamp(max=templates - 1)
    lefts = torch.searchsorted(firsts, firsts[:, tops] - radius).amin(0)
    rights = torch.searchsorted(firsts, firsts[:, bottoms] + radius, right=True).amax(0)

    matches: dict[int, list[Tensor]] = {order: [], order + 1: []}  # by the templates' length
    for top, left, right in torch.stack([tops, lefts, rights], dim=1).tolist():
        group = slice(top, top + _TEMPLATES_AT_ONCE)
        outside = None  # its sign bit is set where some sample so far is out of reach
        for shift in range(order + 1):
            other = ranks[shift][:, None, left:right]
            here = (other - lows[shift][:, group, None]).bitwise_or_(highs[shift][:, group, None] - other)
            outside = here if outside is None else outside.bitwise_or_(here)
            if shift + 1 in matches:
                scratch = None if here is outside else here
                minus_misses = torch.clamp(outside, -1, 0, out=scratch).sum(2, dtype=integers)
                matches[shift + 1].append(right - left + minus_misses)

    short_share = torch.cat(matches[order], dim=1).double() / templates
    long_share = torch.cat(matches[order + 1], dim=1).double() / (templates - 1)
    long_share = long_share.masked_fill(starts == templates - 1, 1)
    return short_share.log().mean(1) - long_share.log().sum(1) / (templates - 1)
