"""What goes wrong through no fault of the program."""

import math
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file or a setting cannot be used. The message names it, the cause and the way out."""


class DataWarning(UserWarning):
    """Something about the input that the user should know, although work goes on."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 24) -> str:
    """Items for a message, cut short after `most`."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "") or "none"


def require_choice(key: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{key}={value} is not known. Choose one of: {listing(choices)}.")


def require_number(key: str, value: object, low: float = 0, high: float = math.inf, *, whole: bool = False) -> None:
    kinds = int if whole else (int, float)
    if isinstance(value, bool) or not isinstance(value, kinds) or not low <= value <= high:  # type: ignore[operator]
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{key}={value} cannot be used. Give a {'whole ' * whole}number {span}.")
