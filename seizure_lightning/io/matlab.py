"""What a MATLAB file holds, for a message."""

from pathlib import Path

from seizure_lightning.errors import listing


def contents(path: Path) -> str:
    """Returns the names and the kinds of a file's variables."""
    from scipy.io import whosmat

    try:
        return listing((f"{name} ({kind})" for name, _, kind in whosmat(path)), 6) or "no variable"
    except Exception:  # a damaged MAT file fails in many ways
        return "nothing that can be read"
