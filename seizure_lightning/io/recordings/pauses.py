"""Where a file's samples are broken by a pause, in formats that store them end to end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from seizure_lightning.io.recordings.base import Annotation, Recording, Segment

NOT_RECORDED = "bad_acq_skip"  #: MNE's mark for time that it has filled with zeros
SEAMS = ("edge boundary", "boundary", "new segment/")  #: marks of two stretches that were joined end to end


class DatedBlock(NamedTuple):
    """The first stored sample of a block, and its time in seconds on the recorder's clock, or None if it has none."""

    sample: int
    clock: float | None


def place_blocks(
    recording: Recording, blocks: Sequence[DatedBlock], samples: int, sfreq: float, resolution: float
) -> list[Segment]:
    """Returns a segment for each block, with the pauses between them that their dates show.

    Args:
        recording: Whose blocks they are. It gets a note if its clock runs backwards, and learns of its pauses.
        blocks: The blocks in their stored order.
        samples: The samples in the file.
        sfreq: The rate in Hz.
        resolution: The seconds by which a date may be off. A block that is no later than that follows without a pause.
    """
    clock_at = {0: None} | {block.sample: block.clock for block in blocks if 0 <= block.sample < samples}
    starts = sorted(clock_at)
    segments = []
    origin = None  # the clock's time at the first sample
    paused = 0.0
    for start, stop in zip(starts, [*starts[1:], samples]):
        clock = clock_at[start]
        expected = start / sfreq + paused
        if clock is not None and origin is None:
            origin = clock - expected
        delay = 0.0 if clock is None or origin is None else clock - origin - expected
        if delay > resolution:
            paused += round(delay * sfreq) / sfreq
            recording.has_hidden_pauses = recording.is_closed_up_by_mne = True
        elif delay < -resolution and clock is not None:
            recording.note(
                f"its clock goes back by {-delay:g} s at {expected:g} s. The blocks are laid end to end, so clock "
                "times after that may be wrong."
            )
            origin = clock - expected
        segments.append(Segment(start / sfreq + paused, stop - start))
    return segments


def cut_at_marks(marks: Sequence[Annotation], samples: int, sfreq: float) -> tuple[list[Segment], list[int]]:
    """Returns the segments between the marks of seams and of skipped time, and each one's first stored sample."""
    kept = []
    position = 0
    for onset, duration, text in sorted(marks):
        if text.lower() not in (NOT_RECORDED, *SEAMS):
            continue
        # MNE puts the seam of some formats half a sample before the sample that follows it.
        seam = min(math.ceil(onset * sfreq - 0.25), samples)
        kept.append((position, seam))
        resumes = round((onset + duration) * sfreq) if text.lower() == NOT_RECORDED else seam
        position = max(position, resumes)
    kept = [(first, stop) for first, stop in [*kept, (position, samples)] if stop > first]
    return [Segment(first / sfreq, stop - first) for first, stop in kept], [first for first, _ in kept]
