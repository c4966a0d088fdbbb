"""`download`: Siena or CHB-MIT from PhysioNet, checked against its list of checksums."""

import contextlib
import hashlib
import http.client
import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from seizure_lightning.console import say, track
from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.files import write_text

SOURCES = {
    "siena": "https://physionet.org/files/siena-scalp-eeg/1.0.0/",
    "chbmit": "https://physionet.org/files/chbmit/1.0.0/",
}
_SUMS, _CHUNK, _TIMEOUT = "SHA256SUMS.txt", 1 << 20, 60
_FAILURES = (OSError, ValueError, http.client.HTTPException)


def _checksums(text: str, url: str) -> dict[str, str]:
    sums = {}
    for line in filter(str.strip, text.splitlines()):
        match = re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?([^\\:]+?)\s*", line)
        if not match or {"", ".", ".."} & set(match[2].split("/")):  # no name may lead out of the folder
            raise InputError(
                f"{url} is not a list of checksums and plain file names ({line[:80]!r}). Check --base-url."
            )
        sums[match[2]] = match[1].lower()
    if not sums:
        raise InputError(f"{url} is empty. Check --base-url.")
    return sums


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum


def _receive(url: str, part: Path, label: str) -> None:
    """Adds what `part` lacks, or starts over if the server sends no ranges."""
    have = part.stat().st_size if part.exists() else 0
    with urlopen(Request(url, headers={"Range": f"bytes={have}-"} if have else {}), timeout=_TIMEOUT) as response:
        size = int(response.headers.get("Content-Length") or 0)
        with part.open("ab" if response.status == 206 else "wb") as file:
            start = file.tell()
            for chunk in track(iter(lambda: response.read(_CHUNK), b""), f"{label} (MB)", -(-size // _CHUNK)):
                file.write(chunk)
            if file.tell() - start < size:
                raise OSError("the connection broke")


def _fetch(url: str, path: Path, checksum: str) -> None:
    part = path.with_name(f".{path.name}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    if part.exists() and not _matches(part, checksum):
        with contextlib.suppress(HTTPError):  # a part that is too long
            _receive(url, part, path.name)
    if not _matches(part, checksum):
        part.unlink(missing_ok=True)
        _receive(url, part, path.name)
        if not _matches(part, checksum):
            part.unlink()
            raise ValueError("its checksum is wrong")
    os.replace(part, path)


def run(dataset: str, folder: Path, subjects: Sequence[str] | None, base_url: str | None) -> None:
    base = (base_url or os.environ.get("SEIZURE_LIGHTNING_BASE_URL") or SOURCES[dataset]).rstrip("/") + "/"
    try:
        with urlopen(base + _SUMS, timeout=_TIMEOUT) as response:
            text = response.read().decode(errors="replace")
    except _FAILURES as error:
        raise InputError(f"{base}{_SUMS} cannot be fetched ({error}). Check the connection, or --base-url.") from None
    sums = _checksums(text, base + _SUMS)
    known = {name.split("/")[0].lower(): name.split("/")[0] for name in sums if "/" in name}
    wanted = {word.lower() for subject in subjects or known for word in subject.split(",") if word}
    if unknown := sorted(wanted - set(known)):
        raise InputError(f"{dataset} has no subject {listing(unknown)}. Choose from: {listing(known.values())}.")
    names = [name for name in sums if name != _SUMS and ("/" not in name or name.split("/")[0].lower() in wanted)]
    fetched, failed = 0, []
    for name in track(names, "Files"):
        if _matches(folder / name, sums[name]):
            continue
        try:
            _fetch(base + quote(name), folder / name, sums[name])
            fetched += 1
        except _FAILURES as error:
            say(f"{name} failed: {error}")
            failed.append(name)
    if failed:
        raise InputError(f"{listing(failed, 5)} could not be fetched. Run the command again; finished files are kept.")
    write_text(folder / _SUMS, text)
    print(f"{len(names)} files are in {folder}, {fetched} of them new. Their licence and citation are at {base}")
