"""Fetching Siena or CHB-MIT from PhysioNet or a mirror, checked against the data set's list of checksums."""

import contextlib
import http.client
import math
import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from seizure_lightning.console import say, track
from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.files import sha256_of, write_text
from seizure_lightning.io.outputs import Outputs, writing

T = TypeVar("T")
SOURCES = {
    "siena": "https://physionet.org/files/siena-scalp-eeg/1.0.0/",
    "chbmit": "https://physionet.org/files/chbmit/1.0.0/",
}
_CHECKSUMS = "SHA256SUMS.txt"
_MEGABYTE = 1 << 20
_TIMEOUT = 60  # seconds
_RETRY_AFTER = (0.5, 2, 8)  # seconds before each further try
_TRANSIENT_STATUS = (408, 429, 500, 502, 503, 504)
_FAILURES = (OSError, ValueError, http.client.HTTPException)


def _with_retries(action: Callable[[], T], what: str) -> T:
    """Returns what `action` returns, and calls it again after a broken connection or a busy server."""
    for delay in _RETRY_AFTER:
        try:
            return action()
        except (OSError, http.client.HTTPException) as error:
            if isinstance(error, HTTPError) and error.code not in _TRANSIENT_STATUS:
                raise
            say(f"{what}: {error}. Trying again in {delay:g} s.")
            time.sleep(delay)
    return action()


def _parse_checksums(text: str, url: str) -> dict[str, str]:
    checksums = {}
    for line in filter(str.strip, text.splitlines()):
        match = re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?([^\\:]+?)\s*", line)
        leaves_the_folder = match is not None and bool({"", ".", ".."} & set(match[2].split("/")))
        if match is None or leaves_the_folder:
            raise InputError(
                f"{url} is not a list of checksums and plain file names ({line[:80]!r}). Check --base-url."
            )
        checksums[match[2]] = match[1].lower()
    if not checksums:
        raise InputError(f"{url} is empty. Check --base-url.")
    return checksums


def _matches(path: Path, checksum: str) -> bool:
    return path.is_file() and sha256_of(path) == checksum


def _receive(url: str, part: Path) -> None:
    """Adds to `part` what it lacks, or starts over if the server sends no ranges."""
    present = part.stat().st_size if part.exists() else 0
    request = Request(url, headers={"Range": f"bytes={present}-"} if present else {})
    with urlopen(request, timeout=_TIMEOUT) as response, part.open("ab" if response.status == 206 else "wb") as file:
        expected = int(response.headers.get("Content-Length") or 0)
        start = file.tell()
        chunks = iter(lambda: response.read(_MEGABYTE), b"")
        for chunk in track(chunks, f"{url.rpartition('/')[2]} (MB)", math.ceil(expected / _MEGABYTE)):
            file.write(chunk)
        if file.tell() - start < expected:
            raise OSError("the connection broke")


def _fetch(url: str, outputs: Outputs, name: str, checksum: str) -> None:
    """Downloads one file. What has arrived stays in a hidden file beside its place, for the next try."""
    staged = outputs.path(name)
    target = outputs.folder / name
    part = target.with_name(f".{target.name}.part")
    part.parent.mkdir(parents=True, exist_ok=True)
    if part.exists() and not _matches(part, checksum):
        with contextlib.suppress(HTTPError):  # the part is longer than the file
            _with_retries(lambda: _receive(url, part), name)
    if not _matches(part, checksum):
        part.unlink(missing_ok=True)
        _with_retries(lambda: _receive(url, part), name)
        if not _matches(part, checksum):
            part.unlink()
            raise ValueError("its checksum is wrong")
    staged.parent.mkdir(parents=True, exist_ok=True)
    os.replace(part, staged)


def _wanted_files(dataset: str, names: Sequence[str], subjects: Sequence[str] | None) -> list[str]:
    """Returns the files at the top of the data set, and those in the folders of `subjects`, or of everyone."""
    folders = {name.split("/")[0].lower(): name.split("/")[0] for name in names if "/" in name}
    wanted = {word.lower() for subject in subjects or folders for word in subject.split(",") if word}
    if unknown := sorted(wanted - set(folders)):
        raise InputError(f"{dataset} has no subject {listing(unknown)}. Choose from: {listing(folders.values())}.")
    return [name for name in names if name != _CHECKSUMS and ("/" not in name or name.split("/")[0].lower() in wanted)]


def download(dataset: str, folder: Path, subjects: Sequence[str] | None = None, base_url: str | None = None) -> None:
    """Fetches what `folder` lacks of a public data set. A file that is there and differs is kept, and named.

    Args:
        dataset: "siena" or "chbmit".
        folder: Where the files belong.
        subjects: The subjects' folders, such as "PN00". By default all are fetched.
        base_url: A mirror of the data set's folder.
    """
    base = (base_url or os.environ.get("SEIZURE_LIGHTNING_BASE_URL") or SOURCES[dataset]).rstrip("/") + "/"

    def fetch_checksums() -> str:
        with urlopen(base + _CHECKSUMS, timeout=_TIMEOUT) as response:
            return response.read().decode(errors="replace")

    try:
        text = _with_retries(fetch_checksums, _CHECKSUMS)
    except _FAILURES as error:
        raise InputError(
            f"{base}{_CHECKSUMS} cannot be fetched ({error}). Check the connection, or --base-url."
        ) from None
    checksums = _parse_checksums(text, base + _CHECKSUMS)
    names = _wanted_files(dataset, list(checksums), subjects)

    fetched = 0
    failed = []
    # The job's name never changes, so that fetching one subject does not make another's files stale.
    with writing(folder, f"download {dataset}", job="download") as outputs:
        for name in track(names, "Files"):
            if _matches(folder / name, checksums[name]):
                continue
            try:
                _fetch(base + quote(name), outputs, name, checksums[name])
                outputs.publish()
                fetched += 1
            except _FAILURES as error:
                say(f"{name} failed: {error}")
                failed.append(name)
        is_present = (folder / _CHECKSUMS).is_file() and (folder / _CHECKSUMS).read_text(errors="replace") == text
        if not failed and not is_present:
            write_text(outputs.path(_CHECKSUMS), text)
    if failed:
        raise InputError(f"{listing(failed, 5)} could not be fetched. Run the command again; finished files are kept.")
    print(f"{len(names)} files are in {folder}, {fetched} of them new. Their licence and citation are at {base}")
