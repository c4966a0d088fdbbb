"""Steps that finish feature rows with what they have kept of earlier ones."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

#: Takes the next rows (seconds, ...), and whether a gap lies before them. While it warms up, it leaves the first out.
Step = Callable[[Tensor, bool], Tensor]

# A background is renewed after so many rows: often while it stands on few, and then seldom.
_EARLY_ROWS = 60
_EARLY_INTERVAL = 5
_LATE_INTERVAL = 30


class TrailingMean:
    """The mean of each row and those before it, `seconds` in all. After a gap, the first row stands in for those."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._earlier: Tensor | None = None

    def __call__(self, rows: Tensor, after_gap: bool) -> Tensor:
        """Returns the means, shaped like the `rows`."""
        if self._earlier is None or after_gap:
            self._earlier = rows[:1].repeat_interleave(self._seconds - 1, dim=0)
        known = torch.cat([self._earlier, rows])
        self._earlier = known[len(rows) :]
        return known.double().unfold(0, self._seconds, 1).mean(-1).to(rows.dtype)


class AgainstThePast:
    """Sets rows against a background, which is renewed from the rows before them. Gaps are skipped over.

    Args:
        reach: The most rows that the background is taken from.
        fewest: The fewest.
        summarise: Returns the background of some past rows.
        apply: Returns finished rows, given rows and the background.
        too_early: Returns finished rows while there is no background yet. Without it, those rows are left out.
        keep: Returns what `summarise` needs of some rows, if that is less than all.
    """

    def __init__(
        self,
        reach: int,
        fewest: int,
        summarise: Callable[[Tensor], Any],
        apply: Callable[[Tensor, Any], Tensor],
        too_early: Callable[[Tensor], Tensor] | None = None,
        keep: Callable[[Tensor], Tensor] = torch.clone,
    ) -> None:
        self._reach = reach
        self._fewest = fewest
        self._summarise = summarise
        self._apply = apply
        self._too_early = too_early
        self._keep = keep
        self._past: list[Tensor] = []
        self._background: Any = None
        self._count = 0

    def _interval(self) -> int:
        return _EARLY_INTERVAL if self._count < _EARLY_ROWS else _LATE_INTERVAL

    def __call__(self, rows: Tensor, after_gap: bool) -> Tensor:
        """Returns the finished rows."""
        finished = []
        while len(rows) > 0:
            until_renewal = self._interval() - self._count % self._interval()
            part = rows[:until_renewal]
            rows = rows[until_renewal:]
            if self._background is not None:
                finished.append(self._apply(part, self._background))
            elif self._too_early is not None:
                finished.append(self._too_early(part))
            self._past.append(self._keep(part))
            self._count += len(part)
            if len(part) == until_renewal and self._count >= self._fewest:
                self._past = [torch.cat(self._past)[-self._reach :]]
                self._background = self._summarise(self._past[0])
        return torch.cat(finished) if finished else rows
