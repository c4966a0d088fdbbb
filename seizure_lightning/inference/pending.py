"""One recording's results on their way into `detect`'s output. They outlast a kill, so that a rerun can go on."""

import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from seizure_lightning.io.annotations.detections import SCORES_HEADER, beside, follows_from_its_scores, owner_of
from seizure_lightning.io.files import first_line, peek_json, write_json
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.io.recordings.finding import is_recording
from seizure_lightning.report import review

# What follows an event file's stem in the names of the files that go with it.
SCORES, ANNOTATIONS, PAGE = "_scores.csv", "_annotations.edf", ".html"


def _released_files(events: Path) -> Iterator[Path]:
    """Yields what release 0.1.0 wrote for one recording, as far as it is recognisably unchanged."""
    if first_line(beside(events, SCORES)) != ",".join(SCORES_HEADER):
        return
    yield beside(events, SCORES)
    if follows_from_its_scores(events):
        yield events
    if beside(events, ANNOTATIONS).is_file() and not is_recording(beside(events, ANNOTATIONS)):
        yield beside(events, ANNOTATIONS)
    if review.is_our_page(beside(events, PAGE)):
        yield beside(events, PAGE)


class Pending:
    """The files of one recording, which wait in `folder` until they are published as `target` and beside it.

    Attributes:
        state: Once the files are whole: the `key` of their input, their `settings`, and whatever else was noted.
    """

    def __init__(self, target: Path, folder: Path) -> None:
        self.target = target
        self._files = folder / "files"
        self._state_file = folder / "state.json"
        self.state = peek_json(self._state_file)

    def _writing(self) -> AbstractContextManager[Outputs]:
        return writing(self.target.parent, owner_of(self.target), lambda folder: _released_files(self.target))

    def holds(self, key: str) -> bool:
        """Returns whether the results of the input with this key are whole, here or in the output."""
        return self.state.get("key") == key and (self.target.exists() or not self.state.get("published"))

    def begin(self, endings: list[str]) -> Path:
        """Returns where to write the event file, having checked that it and those with the `endings` may replace."""
        self.state = {}
        shutil.rmtree(self._files.parent, ignore_errors=True)
        names = [self.target.name, *(beside(self.target, ending).name for ending in endings)]
        earlier = Outputs(
            self.target.parent, owner_of(self.target), self._files, "", lambda _: _released_files(self.target)
        )
        earlier.require_free(names)
        return self._files / self.target.name

    def note(self, **state: Any) -> None:
        """Adds to the state. The first call says that the files are whole."""
        self.state |= state
        write_json(self._state_file, self.state)

    def publish(self) -> None:
        """Replaces the recording's earlier results, unless that has been done."""
        if self.state.get("published"):
            return
        with self._writing() as outputs:
            outputs.settings = self.state["settings"]
            for file in self._files.iterdir():
                staged = outputs.path(file.name)
                staged.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, staged)
        self.note(published=True)
        shutil.rmtree(self._files)
