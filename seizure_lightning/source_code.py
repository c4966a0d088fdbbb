"""Users' code: running a plugin, and noticing that the code behind a cached result has been edited."""

import inspect
import re
import runpy
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import digest, sha256_of

_PACKAGE = "seizure_lightning"
_JUDGES = ("io.recordings.quality", "io.recordings.dropouts")
#: The parts of this package whose code decides features and scores.
_ARITHMETIC = tuple(f"{_PACKAGE}.{part}" for part in ("features.", "models.", "nn.", "callbacks.", "ops.", *_JUDGES))


def is_built_in(cls: type) -> bool:
    """Returns whether a class is this package's, as opposed to a user's."""
    return cls.__module__.startswith(f"{_PACKAGE}.")


@cache
def _library_folders() -> tuple[str, ...]:
    standard = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    return (*standard, *site.getsitepackages(), site.getusersitepackages())


def _editable_file(module: ModuleType | None) -> Path | None:
    """Returns a module's file if it is a user's code or our arithmetic, and None for a library."""
    file = vars(module).get("__file__") if module else None
    if module is None or not isinstance(file, str) or not file.endswith(".py"):
        return None
    if module.__name__.partition(".")[0] == _PACKAGE:
        watched = module.__name__.startswith(_ARITHMETIC)
    else:
        watched = not file.startswith(_library_folders())
    return Path(file) if watched and Path(file).is_file() else None


def _imports_of(module: ModuleType, file: Path) -> Iterator[ModuleType | None]:
    for name in re.findall(
        rb"(?m)^from ([\w.]+) import", file.read_bytes()
    ):  # a constant does not say where it is from
        yield sys.modules.get(resolve_name(name.decode(), module.__package__ or module.__name__))
    for value in list(vars(module).values()):
        if isinstance(value, ModuleType):
            yield value
        elif inspect.isclass(value) or inspect.isfunction(value):
            yield sys.modules.get(value.__module__)


def _instructions(code: CodeType) -> list[object]:
    constants = [_instructions(value) if isinstance(value, CodeType) else repr(value) for value in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]


def code_digest(cls: type) -> str:
    """Returns a digest that changes when a class, a base of it, or a module of yours that they import is edited.

    Installed libraries are left out. A class without a file, as in a notebook, is known by its methods' bytecode.
    """
    waiting = [sys.modules.get(base.__module__) for base in cls.__mro__]
    files: set[Path] = set()
    while waiting:
        module = waiting.pop()
        file = _editable_file(module)
        if module and file and file not in files:
            files.add(file)
            waiting += _imports_of(module, file)

    members = [] if _editable_file(sys.modules.get(cls.__module__)) else vars(cls).values()
    methods = [_instructions(member.__code__) for member in members if inspect.isfunction(member)]
    return digest([sorted(map(sha256_of, files)), methods])


def run_plugin(path: Path | None) -> None:
    """Runs a user's file, if one is named, which makes its classes known."""
    if path is None:
        return
    if not path.is_file():
        raise InputError(f"The plugin {path} is not a file. Check the path.")
    runpy.run_path(str(path), run_name=path.stem)
