"""A stream's clock under jitter, delay and loss. The truth is the time at which each sample was taken."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.inference.monitoring.source import Gap, Timing


def sent(seconds=30, rate=250, chunk=0.1, late=lambda number: 0, lose=(), on_arrival=False):
    """Yields pushes as (samples, stamps). Each sample's value is the time at which it was taken."""
    times = np.arange(round(seconds * rate)) / rate
    for number, part in enumerate(np.array_split(times, round(seconds / chunk))):
        stamps = 7000 + late(number) + (np.full(len(part), part[-1]) if on_arrival else part)
        kept = np.ones(len(part), bool)
        for at, length in lose:
            kept &= (part < at) | (part >= at + length)
        if kept.any():
            yield part[None, kept], stamps[kept]


def laid_out(pieces, rate):
    rows = [np.full(round(piece.seconds * rate), np.nan) if isinstance(piece, Gap) else piece[0] for piece in pieces]
    return np.concatenate(rows)


def received(pushes, rate=250):
    reports = []
    timing = Timing("EEG", rate, 1, reports.append)
    pieces = [piece for push in pushes for piece in timing.push(*push)]
    return laid_out([*pieces, *timing.flush()], rate), reports


def assert_in_place(values, rate=250, seconds=30, tolerance=1e-6):
    known = np.isfinite(values)
    np.testing.assert_allclose(values[known], np.flatnonzero(known) / rate, atol=tolerance)
    assert len(values) / rate == pytest.approx(seconds, abs=tolerance)


def test_short_losses_keep_their_time_and_are_reported():
    values, reports = received(sent(lose=[(at, 0.4) for at in range(3, 22, 3)]))
    assert_in_place(values)
    assert reports == ["has lost 0.4 s."] * 7


def test_every_other_push_late_is_no_gap():
    values, reports = received(sent(chunk=1, late=lambda number: 0.6 * (number % 2)))
    np.testing.assert_allclose(values, np.arange(7500) / 250)
    assert reports == []


def test_a_lost_packet_is_bridged():
    values, _ = received(sent(lose=[(10, 0.06)]))
    np.testing.assert_allclose(values, np.arange(7500) / 250)


def test_a_backlog_that_is_stamped_as_it_arrives_is_no_gap():
    values, _ = received(sent(late=lambda number: max(0, 11 - (number + 1) / 10) * (number >= 50), on_arrival=True))
    np.testing.assert_allclose(values, np.arange(7500) / 250)


@settings(max_examples=100)
@given(
    seed=st.integers(0, 999),
    jitter=st.sampled_from([0, 0.01, 0.1, 0.4]),
    chunk=st.sampled_from([0.04, 0.1, 0.2]),
    delay=st.floats(0, 100),
    losses=st.lists(st.tuples(st.sampled_from([6, 12, 18, 24]), st.integers(1, 2)), unique_by=lambda loss: loss[0]),
    on_arrival=st.booleans(),
)
def test_losses_are_found_to_within_the_jitter_and_nothing_else_is(seed, jitter, chunk, delay, losses, on_arrival):
    rng = np.random.default_rng(seed)
    pushes = sent(chunk=chunk, late=lambda _: delay + rng.uniform(0, jitter), lose=losses, on_arrival=on_arrival)
    values, reports = received(pushes)
    assert len(reports) == len(losses)
    assert_in_place(values, tolerance=jitter + 0.02)


@given(
    rate=st.sampled_from([125, 200, 244, 256, 500]),
    jitter=st.sampled_from([0, 0.05, 0.2]),
    on_arrival=st.booleans(),
)
def test_a_wrong_rate_is_refused_with_both(rate, jitter, on_arrival):
    rng = np.random.default_rng(0)
    with pytest.raises(sl.InputError, match="taken for 250 Hz") as refusal:
        received(sent(60, rate, late=lambda _: rng.uniform(0, jitter), on_arrival=on_arrival))
    assert float(str(refusal.value).split()[4]) == pytest.approx(rate, rel=0.03 if jitter else 0.005)


def test_a_wrong_rate_shows_in_pushes_that_are_dated_back_by_the_declared_one():
    pushes = [(x, stamps[-1] - np.arange(len(stamps))[::-1] / 250) for x, stamps in sent(rate=200, chunk=0.5)]
    with pytest.raises(sl.InputError, match="taken for 250 Hz"):
        received(pushes)


def test_a_rate_that_goes_wrong_after_the_first_minute_is_reported():
    later = [(x, stamps + 62) for x, stamps in sent(130, rate=240)]
    _, reports = received([*sent(62), *later])
    assert "delivers 240 samples a second" in reports[-1]


def test_time_that_was_given_up_is_not_counted_again():
    timing = Timing("EEG", 250, 1, print)
    pushes = list(sent())
    pieces = [piece for push in pushes[:50] for piece in timing.push(*push)]
    pieces += [*timing.flush(), timing.give_up(6, same_clock=True)]
    pieces += [piece for push in pushes[50:] for piece in timing.push(*push)]
    assert_in_place(laid_out(pieces, 250))
