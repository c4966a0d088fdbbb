"""Feeds damaged synthetic files to our parsers. Only a result or an `InputError` may come out, and soon. Linux only."""

import argparse
import random
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import openpyxl

import seizure_lightning as sl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import write_edf, write_long
from vendors import FOUR, digits, write_brainvision, write_nihon_kohden, write_persyst, write_xdf

MOST_SECONDS = 10  # for one file
MOST_NEW_BYTES = 1 << 30
#: What is put into a file, beside random bytes.
TOKENS = [
    *b'" , ; \t \n \r \0 \x14 \x15 - + . : = [ ] # n/a nan inf -1 0 1e999 1e-320 99999999 24:00:00 \xff\xfe'.split(
        b" "
    ),
    *(b"9" * 400, b"0001-01-01", b"9999-12-31", b"sz end", "²".encode(), b" ", b""),
]
NOTES = [(2, None, "sz start"), (5, None, "sz end"), (7, 2, "seizure")]


def edf(folder: Path) -> list[Path]:
    path = write_edf(folder / "a.edf", digits(4, 40).astype(float), FOUR, 4, notes=NOTES)
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    return [path]


def persyst(folder: Path) -> list[Path]:
    return [write_persyst(folder / "a.lay", digits(4, 2560), [(2, 3, "sz")], [(0, 36000), (1280, 36050)])]


def brainvision(folder: Path) -> list[Path]:
    path = write_brainvision(folder / "a.vhdr", digits(4, 2500), [("sz", 1500, 500)], [(0, 0), (1000, 50)])
    return [path, path.with_suffix(".vmrk")]


def nihon_kohden(folder: Path) -> list[Path]:
    blocks = [(0, digits(4, 200)), (9, digits(4, 200))]
    path = write_nihon_kohden(folder / "A.EEG", blocks, log=[(0, b"sz start"), (1, b"sz end")])
    return [path, path.with_suffix(".LOG"), path.with_suffix(".21E")]


def xdf(folder: Path) -> list[Path]:
    of_eeg = {"name": "cap", "type": "EEG", "nominal_srate": 100, "channel_format": "int16"}
    of_eeg |= {"stamps": [500 + n / 100 for n in range(300)], "values": digits(4, 300).T}
    of_eeg |= {"channels": [{"label": label, "unit": "uV", "scaling_factor": 0.1} for label in FOUR]}
    markers = {"name": "keys", "type": "Markers", "nominal_srate": 0, "channel_format": "string"}
    markers |= {"stamps": [501, 502], "values": [["sz start"], ["sz end"]]}
    return [write_xdf(folder / "rec.xdf", [of_eeg, markers])]


def workbook(folder: Path) -> list[Path]:
    write_long(folder / "a.edf", 60)
    book = openpyxl.Workbook()
    for row in [("file", "onset", "duration"), ("a.edf", 5, 5)]:
        book.active.append(row)
    book.save(folder / "labels.xlsx")
    return [folder / "labels.xlsx"]


def beside(recording: str, name: str, text: str) -> Callable[[Path], list[Path]]:
    """Returns a maker of a recording with a text file, of which only the text is damaged."""

    def make(folder: Path) -> list[Path]:
        write_long(folder / recording, 60)
        (folder / name).write_text(text)
        return [folder / name]

    return make


BIDS = "sub-1/eeg/sub-1_task-a"
#: Each writes a small cohort, and returns the files to damage.
CASES = {make.__name__: make for make in (edf, persyst, brainvision, nihon_kohden, xdf, workbook)} | {
    "table": beside("a.edf", "x.csv", "file,subject,onset,offset,duration,type\na.edf,A,5,0:00:09,4,sz\na.edf,A,,,,\n"),
    "ward": beside("A/a.edf", "x.csv", "patient;date;onset;offset\nA;2024-03-05;10:00:05;10:00:20\n"),
    "events": beside(f"{BIDS}_eeg.edf", f"{BIDS}_events.tsv", "onset\tduration\teventType\n5\t4.5\tsz\n20\t1\tbckg\n"),
    "channels": beside(f"{BIDS}_eeg.edf", f"{BIDS}_channels.tsv", "name\ttype\tunits\tstatus\nCz\tEEG\tuV\tgood\n"),
    "tusz": beside("a_s1_t0.edf", "a_s1_t0.csv_bi", "channel,start_time,stop_time,label\nTERM,20.0,35.0,seiz\n"),
    "chbmit": beside(
        "chb01_01.edf",
        "chb01-summary.txt",
        "File Name: chb01_01.edf\nFile Start Time: 10:00:00\nNumber of Seizures in File: 1\n"
        "Seizure Start Time: 5 seconds\nSeizure End Time: 20 seconds\n",
    ),
    "siena": beside(
        "PN99-1.edf",
        "Seizures-list-PN99.txt",
        "Seizure n 1\nFile name: PN99-1.edf\nRegistration start time: 10.00.00\nRegistration end time: 10.01.00\n"
        "Seizure start time: 10.00.05\nSeizure end time: 10.00.20\n",
    ),
}


def damaged(content: bytes, rng: random.Random) -> bytes:
    """Returns `content` with a few places overwritten, replaced or cut off. Padding is mostly spared."""
    data = bytearray(content)
    filled = [place for place, byte in enumerate(content) if byte not in b"\0 "]
    for _ in range(rng.randint(1, 4)):
        place = rng.choice(filled) + rng.choice([0, 0, 1])
        token = rng.choice(TOKENS) if rng.random() < 0.7 else rng.randbytes(rng.randint(1, 4))
        replaced = rng.choices([len(token), rng.randint(0, 8), len(data)], weights=[12, 7, 1])[0]
        data[place : place + replaced] = token
    return bytes(data)


def read(folder: Path) -> None:
    for entry in sl.read_cohort(folder).entries:
        for start, stop in entry.recording.runs()[:3]:
            entry.recording.read(start, min(stop, start + 5))


def fuzz(case: str, seconds: float, seed: int) -> int:
    """Returns the number of distinct failures, for each of which it prints the traceback and keeps the folder."""
    folder = Path(tempfile.mkdtemp())
    originals = {path: path.read_bytes() for path in CASES[case](folder)}
    read(folder)
    rng = random.Random(seed)
    failures = set()
    tries = 0
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        path = rng.choice(list(originals))
        path.write_bytes(damaged(originals[path], rng))
        signal.alarm(MOST_SECONDS)
        try:
            read(folder)
        except sl.InputError:
            pass
        except (Exception, SystemExit) as error:
            place = traceback.format_tb(error.__traceback__)[-1]
            if place not in failures:
                failures.add(place)
                kept = shutil.copytree(folder, tempfile.mkdtemp(), dirs_exist_ok=True)
                print(f"{case} failed on {kept}\n{traceback.format_exc(limit=-3)}")
        signal.alarm(0)
        path.write_bytes(originals[path])
        tries += 1
    shutil.rmtree(folder)
    print(f"{case}: {tries} files, {len(failures)} kinds of failure", flush=True)
    return len(failures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--seconds", type=float, default=120, help="for each case")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("too slow"))
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MOST_NEW_BYTES, resource.RLIM_INFINITY))
    sys.exit(any([fuzz(case, options.seconds, options.seed) for case in options.cases or CASES]))  # noqa: C419


if __name__ == "__main__":
    main()
