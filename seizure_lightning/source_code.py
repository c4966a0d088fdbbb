"""Users' code: running a plugin, and noticing that the code behind a cached result has been edited."""

import dataclasses
import hashlib
import inspect
import io
import pickle
import re
import runpy
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import digest, sha256_of

_PACKAGE = "seizure_lightning"
_JUDGES = ("io.recordings.quality", "io.recordings.dropouts")
#: The parts of this package whose code decides features and scores.
_ARITHMETIC = tuple(f"{_PACKAGE}.{part}" for part in ("features.", "models.", "nn.", "ops.", "stored.scalp_", *_JUDGES))

#: What Python and `dataclasses` add to a class. It follows from the rest, or says only where the class stands.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__", "__repr__", "__eq__", "__hash__", "__replace__"),
    *("__setattr__", "__delattr__", "__orig_bases__", "_abc_impl"),
}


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


def code_digest(cls: type) -> str:
    """Returns a digest that changes when a class, a base of it, or a module of yours that they import is edited.

    Installed libraries are left out. A class without a file, as in a notebook, is known by its `identity`. If it has
    none, no digest of it is the same as another.
    """
    waiting = [sys.modules.get(base.__module__) for base in cls.__mro__]
    files: set[Path] = set()
    while waiting:
        module = waiting.pop()
        file = _editable_file(module)
        if module and file and file not in files:
            files.add(file)
            waiting += _imports_of(module, file)

    has_no_file = _is_users(cls.__module__) and not _editable_file(sys.modules.get(cls.__module__))
    return digest([sorted(map(sha256_of, files)), (identity(cls) or uuid.uuid4().hex) if has_no_file else ""])


def _is_users(module_name: str | None) -> bool:
    """Returns whether a module is a user's file or notebook, as opposed to a library or this package."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    if module.__name__.partition(".")[0] in (_PACKAGE, *sys.stdlib_module_names):
        return False
    package = sys.modules.get(module.__name__.partition(".")[0], module)
    file = vars(package).get("__file__") or vars(module).get("__file__")
    return not (isinstance(file, str) and file.startswith(_library_folders()))


def _instructions(code: CodeType) -> tuple[list[object], set[str]]:
    """Returns what some code does, wherever it stands in its file, and the names that it looks up."""
    constants: list[object] = []
    names = set(code.co_names)
    for value in code.co_consts:
        if isinstance(value, CodeType):
            value, inner_names = _instructions(value)
            names |= inner_names
        constants.append(sorted(value, key=repr) if isinstance(value, frozenset) else value)
    return [code.co_code, code.co_names, constants], names


def _content(value: Any) -> object:
    """Returns all that a user's class holds, or all that a user's function does and looks up."""
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        if dataclasses.is_dataclass(value) and "__dataclass_fields__" in vars(value):
            members.pop("__init__", None)  # what it has set is in the instance
        return value.__bases__, members
    instructions, names = _instructions(value.__code__)
    looked_up = {name: value.__globals__[name] for name in sorted(names & value.__globals__.keys())}
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    return instructions, value.__defaults__, value.__kwdefaults__, looked_up, enclosed


class _ByContent(pickle.Pickler):
    """Pickles a user's classes, functions and modules by their content, where pickle would write only their names."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or equal values would be written by whether they are one object
        self._seen: list[object] = []

    def reducer_override(self, value: Any) -> Any:
        """Returns what to write in place of a value. Nothing is ever loaded from it."""
        if isinstance(value, ModuleType):
            file = _editable_file(value)
            return str, (value.__name__, file and sha256_of(file))
        if isinstance(value, property):
            return str, (value.fget,)
        if isinstance(value, cached_property):
            return str, (value.func,)
        if type(value).__module__.startswith("torch") and hasattr(value, "tolist"):  # its own pickle holds an address
            return str, (value.tolist(),)
        if not isinstance(value, type | FunctionType):
            wrapped = inspect.getattr_static(value, "__wrapped__", None)  # as by staticmethod, or functools.cache
            return NotImplemented if wrapped is None else (str, (value.__wrapped__,))
        if value is str:
            return NotImplemented
        if value in self._seen or not _is_users(value.__module__):
            return str, (value.__module__, value.__qualname__)
        self._seen.append(value)
        return str, (value.__qualname__, _content(value))


def identity(value: object) -> str | None:
    """Returns a digest of a value with all the user's code and data that it can reach, or None if that has no end.

    An open file, a lock or a generator is such a thing.
    """
    file = io.BytesIO()
    try:
        _ByContent(file).dump(value)
    except Exception:  # pickling fails in many ways
        return None
    return hashlib.sha256(file.getvalue()).hexdigest()


def run_plugin(path: Path | None) -> None:
    """Runs a user's file, if one is named, which makes its classes known."""
    if path is None:
        return
    if not path.is_file():
        raise InputError(f"The plugin {path} is not a file. Check the path.")
    runpy.run_path(str(path), run_name=path.stem)
