"""Feeding a source to a stream until it ends, or until somebody stops it."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from seizure_lightning.errors import Terminated
from seizure_lightning.inference.live import Stream, Update
from seizure_lightning.inference.monitoring.display import Display, elapsed
from seizure_lightning.inference.monitoring.log import Log
from seizure_lightning.inference.monitoring.lsl import Markers
from seizure_lightning.inference.monitoring.source import Gap, Source


def monitor(
    source: Source, stream: Stream, output: Path, display: Display, markers: Markers | None, duration: float
) -> None:
    """Scores the source for at most `duration` seconds of its time. However it ends, its files are left whole."""
    log = Log(output)

    def report(update: Update, is_last: bool = False) -> None:
        if markers is not None:
            for alarm in update.events:
                markers.publish(alarm.ended)
        log.add(update, stream.alarm, source.start, is_last)
        display.show(update, stream.alarm)

    def feed(pieces: Iterable[np.ndarray | Gap]) -> None:
        for piece in pieces:
            if stream.seconds < duration:
                report(stream.skip(piece.seconds) if isinstance(piece, Gap) else stream.push(piece))

    def until_the_end() -> Iterator[np.ndarray | Gap]:
        for piece in source.pieces():
            yield piece
            if stream.seconds >= duration:
                return

    try:
        feed(until_the_end())
        feed(source.rest())
    except (KeyboardInterrupt, Terminated):
        if stream.seconds == log.seconds:  # otherwise the stop came in the middle of a piece
            feed(source.rest())
        raise
    finally:
        report(stream.close()._replace(first=log.seconds), is_last=True)
        log.close()
        display.clear()
        if log.seconds > 0:
            print(f"{source.name}: {len(log.events)} alarms in {elapsed(log.seconds)}, in {output}")
