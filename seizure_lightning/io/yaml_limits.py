"""The limits of a YAML file, which are checked before anything is built from it."""

import contextlib
from pathlib import Path

import yaml

from seizure_lightning.io.files import decode, read_bytes, require_at_most

_MAX_BYTES = 256 << 10
_MAX_DEPTH = 40
_MAX_VALUES = 20_000  # with each reference counted as all that it stands for


def checked_yaml(path: Path) -> str:
    """Returns a file's text, or raises an `InputError` if it is far larger or deeper than any config."""
    text = decode(read_bytes(path, _MAX_BYTES))
    values = 0
    opened: list[tuple[str | None, int]] = []  # each open collection's anchor, and the count at its start
    sizes: dict[str | None, int] = {}
    with contextlib.suppress(yaml.YAMLError):  # whoever loads it says what is wrong
        for event in yaml.parse(text):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, values))
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, start = opened.pop()
                sizes[anchor] = values - start
            values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
            require_at_most(path, len(opened), _MAX_DEPTH, "levels")
            require_at_most(path, values, _MAX_VALUES, "values")
    return text
