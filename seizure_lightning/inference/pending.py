"""One recording's results on their way into `detect`'s output. They outlast a kill, so that a rerun can go on."""

import os
import shutil
from pathlib import Path
from typing import Any

from seizure_lightning.io.annotations.detections import beside, owner_of
from seizure_lightning.io.files import peek_json, write_json
from seizure_lightning.io.outputs import Outputs, writing

# What follows an event file's stem in the names of the files that go with it.
SCORES, ANNOTATIONS, PAGE = "_scores.csv", "_annotations.edf", ".html"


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

    def holds(self, key: str) -> bool:
        """Returns whether the results of the input with this key are whole, here or in the output."""
        return self.state.get("key") == key and (self.target.exists() or not self.state.get("published"))

    def begin(self, endings: list[str]) -> Path:
        """Returns where to write the event file, having checked that it and those with the `endings` may replace."""
        self.state = {}
        shutil.rmtree(self._files.parent, ignore_errors=True)
        names = [self.target.name, *(beside(self.target, ending).name for ending in endings)]
        earlier = Outputs(self.target.parent, owner_of(self.target), self._files, "")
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
        with writing(self.target.parent, owner_of(self.target)) as outputs:
            outputs.settings = self.state["settings"]
            for file in self._files.iterdir():
                staged = outputs.path(file.name)
                staged.parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(file, staged)  # which takes no room
                except OSError:
                    shutil.copyfile(file, staged)
        self.note(published=True)
        shutil.rmtree(self._files)
