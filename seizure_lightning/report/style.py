"""The look that all figures share."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from seizure_lightning.io.files import atomic

INK, SCORE, SEIZURE, MUTED = "#22303c", "#0b6fa4", "#e8833a", "#8a949c"
PALETTE = ["#0b6fa4", "#e8833a", "#2a9d6f", "#b5487f", "#7a6bbd", "#22303c", "#b59b00"]
#: Use as `with look():`. Names come from users' files, so a dollar sign must stay a dollar sign.
_RC = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
}


def look():  # type: ignore[no-untyped-def]
    return matplotlib.rc_context(_RC)  # type: ignore[arg-type]


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100, pil_kwargs={"compress_level": 3})


def titled(title: str, synthetic: bool) -> str:
    return f"{title} (synthetic data)" if synthetic else title
