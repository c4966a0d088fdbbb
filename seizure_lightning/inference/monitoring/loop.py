"""Feeding a source to a stream until it ends, or until somebody stops it."""

from pathlib import Path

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

    try:
        for piece in source.pieces():
            report(stream.skip(piece.seconds) if isinstance(piece, Gap) else stream.push(piece))
            if stream.seconds >= duration:
                break
    finally:
        report(stream.close()._replace(first=log.seconds), is_last=True)
        log.close()
        display.clear()
        if log.seconds > 0:
            print(f"{source.name}: {len(log.events)} alarms in {elapsed(log.seconds)}, in {output}")
