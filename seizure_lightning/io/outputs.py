"""Who owns the files in an output folder. Every command writes its results through this module.

A file is replaced or removed only if we recorded writing it and nobody has changed it since, and only once the new
files are whole. New files therefore gather in a staging folder first. The records, the locks and the staging folders
lie in the hidden folder `.seizure-lightning` beside the results.
"""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.files import digest, peek_json, sha256_of, write_json

FORMAT = 1
HIDDEN_FOLDER = ".seizure-lightning"
_SCRATCH = "seizure-lightning-scratch-"


def _bookkeeping(folder: Path, owner: str, suffix: str) -> Path:
    return folder / HIDDEN_FOLDER / (digest(owner)[:12] + suffix)


def recorded_checksums(folder: Path, owner: str, name: str) -> list[str] | None:
    """Returns the checksums with which `owner` recorded the file `name`, or None if it has no record of the file."""
    entry = peek_json(_bookkeeping(folder, owner, ".json")).get("files", {}).get(name)
    return None if entry is None else entry["sha256"]


def recorded_settings(folder: Path, owner: str) -> dict[str, Any]:
    """Returns the `settings` that `owner` recorded with its files, which may be none."""
    return dict(peek_json(_bookkeeping(folder, owner, ".json")).get("settings", {}))


class Outputs:
    """The files that one job writes into a folder. Use it through `writing`.

    Args:
        folder: Where the results belong.
        owner: What the job is, such as "train". A job replaces the files of the last job with the same owner.
        staging: Where new files wait until they are published.
        job: What tells this job from earlier ones. A job that goes on after a stop has the same value again.

    Attributes:
        settings: What the job wants recorded beside its files, for whoever reads them.
    """

    def __init__(self, folder: Path, owner: str, staging: Path, job: str) -> None:
        self.folder = folder
        self.staging = staging
        self.settings: dict[str, Any] = {}
        self._owner = owner
        self._job = job
        self._record_path = _bookkeeping(folder, owner, ".json")
        #: For each file's name, the job that wrote it and the checksums that it may have.
        self._records = peek_json(self._record_path).get("files", {})

    def is_ours(self, name: str) -> bool:
        """Returns whether the file `name` exists, was written by us, and is unchanged."""
        path = self.folder / name
        return name in self._records and path.is_file() and sha256_of(path) in self._records[name]["sha256"]

    def _is_free(self, name: str) -> bool:
        path = self.folder / name
        if not path.exists():
            return True
        is_empty = path.is_file() and path.stat().st_size == 0
        return is_empty or self.is_ours(name)

    def require_free(self, names: Iterable[str]) -> None:
        """Raises an `InputError` if writing these files would overwrite one that is not ours to replace."""
        for name in names:
            if self._is_free(name):
                continue
            cause = "was changed after it was written" if name in self._records else "was not written by this command"
            raise InputError(
                f"{self.folder / name} {cause}, so it is kept: it may hold labels or other work of yours. "
                "Move it away, or choose another output."
            )

    def path(self, name: str) -> Path:
        """Returns where to write the file that will be published as `name`, a path relative to the folder."""
        self.require_free([name])
        return self.staging / name

    def latest(self, name: str) -> Path:
        """Returns where this job's file `name` is now, whether it has been published or not."""
        staged = self.staging / name
        return staged if staged.exists() else self.folder / name

    def publish(self, last: str | None = None) -> None:
        """Moves the staged files into the folder, and removes the files that only earlier jobs wrote.

        Args:
            last: The name of the file that says that a result is whole. It is removed first and published last.
        """
        staged = [path for path in sorted(self.staging.rglob("*")) if path.is_file() and path.suffix != ".partial"]
        names = [path.relative_to(self.staging).as_posix() for path in staged]
        names.sort(key=lambda name: name == last)
        self.require_free(names)

        # Until a file has been moved, both its old and its new content are ours. A kill then disowns neither.
        checksums = {name: sha256_of(self.staging / name) for name in names}
        for name, checksum in checksums.items():
            earlier = self._records.get(name, {}).get("sha256", [])
            self._records[name] = {"job": self._job, "sha256": [checksum, *earlier]}
        self._save_records()

        if last is not None and last in names:
            (self.folder / last).unlink(missing_ok=True)
        self._remove_stale()
        unwritten = [name for name in names if not self._move(name)]
        for name, checksum in checksums.items():
            self._records[name]["sha256"] = [checksum]
        self._save_records()

        if unwritten and len(unwritten) == len(names):
            raise InputError(f"{self.folder} cannot be written to. Check its permissions, or choose another place.")
        if unwritten:
            warn(f"No new file can be made in {self.folder}, so these are left out: {listing(unwritten)}.")

    def _remove_stale(self) -> None:
        stale = [name for name, record in self._records.items() if record["job"] != self._job]
        for name in stale:
            path = self.folder / name
            if self.is_ours(name) and self.folder.resolve() in path.resolve().parents:
                path.unlink()
                _remove_if_empty(path.parent, up_to=self.folder)
            elif path.exists():
                warn(f"{path} belongs to an earlier result. It is kept, because it has been changed since.")
            del self._records[name]

    def _move(self, name: str) -> bool:
        """Publishes one file, and returns whether that was possible."""
        source = self.staging / name
        target = self.folder / name
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
        except OSError:
            # SzCORE's runner lets a container write to its output file, but not to the folder around it.
            if not target.is_file():
                return False
            shutil.copyfile(source, target)
            source.unlink()
        return True

    def _save_records(self) -> None:
        if self._record_path.parent.is_dir():
            record = {"format": FORMAT, "owner": self._owner, "files": self._records, "settings": self.settings}
            write_json(self._record_path, record)


def _remove_if_empty(folder: Path, up_to: Path) -> None:
    """Removes `folder` and its parents below `up_to`, as far as they are empty."""
    with contextlib.suppress(OSError):
        while folder != up_to and up_to in folder.parents:
            folder.rmdir()
            folder = folder.parent


@contextlib.contextmanager
def _locked(folder: Path, owner: str) -> Iterator[bool]:
    """Keeps a second job with the same owner out of the folder. Yields whether new files can be made there."""
    path = _bookkeeping(folder, owner, ".lock")
    existing = next(parent for parent in (folder, *folder.parents) if os.path.exists(parent))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another job is writing to {folder}. Wait for it, or choose another output.") from None
    except OSError as error:
        if not folder.is_dir():
            raise InputError(f"The folder {folder} cannot be made ({error.strerror}). Choose another place.") from None
        lock = None
    if lock is None:
        yield False
        return
    try:
        with lock:
            yield True
    finally:
        if not _bookkeeping(folder, owner, ".json").exists():  # a job that wrote nothing leaves nothing
            with contextlib.suppress(OSError):
                path.unlink(missing_ok=True)
            _remove_if_empty(path.parent, up_to=existing)


@contextlib.contextmanager
def writing(
    folder: Path,
    owner: str,
    *,
    staging: Path | None = None,
    job: str | None = None,
) -> Iterator[Outputs]:
    """Yields the `Outputs` of one job, and publishes them if the block succeeds.

    Args:
        folder: Where the results belong.
        owner: What the job is. It replaces the files of the last job with the same owner.
        staging: A staging folder that outlives a failure, for a job that can go on later. The caller removes it.
        job: What identifies such a job.
    """
    with _locked(folder, owner) as writable, contextlib.ExitStack() as cleanup:
        if staging is None:
            staging = _bookkeeping(folder, owner, ".new") if writable else Path(tempfile.mkdtemp())
            shutil.rmtree(staging, ignore_errors=True)  # what a killed job left
            cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
        outputs = Outputs(folder, owner, staging, job or uuid.uuid4().hex)
        yield outputs
        outputs.publish()


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yields a private temporary folder. Those that killed jobs have left are removed first."""
    for lock_path in Path(tempfile.gettempdir()).glob(f"{_SCRATCH}*/lock"):
        with contextlib.suppress(Timeout, OSError), FileLock(lock_path, timeout=0):
            if (lock_path.parent / "files").exists():  # which its owner makes only once it has the lock
                shutil.rmtree(lock_path.parent, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH) as folder, FileLock(Path(folder, "lock")):
        Path(folder, "files").mkdir()
        yield Path(folder, "files")
