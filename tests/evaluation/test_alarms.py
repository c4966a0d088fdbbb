import numpy as np
import pytest
from scipy import stats

from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.evaluation.trade_off import TradeOff
from seizure_lightning.intervals import mask_of


def timeline(seizures, detections, seconds=3600):
    detected = mask_of(detections, seconds)
    return Timeline(detected.astype(float), mask_of(seizures, seconds), [(0, seconds)], detected)


def test_each_seizure_needs_its_own_detection_and_close_alarms_count_once():
    detections = [(105, 110), (230, 235), (1000, 1010), (1099, 1100), (1190, 1200)]
    counts = alarms.count([timeline([(100, 130), (160, 200)], detections)])
    assert counts[:5] == (2, 1, 2, 3600 - 190, 21)  # the second is within the tolerance; gaps of 89 s and 90 s follow
    assert counts.per_day == pytest.approx(2 * 86400 / 3410)


def test_unscored_time_does_not_thin_the_rate():
    one = timeline([], [(10, 20)])
    one.scores[1800:] = np.nan
    assert alarms.count([one]).per_day == 48


@pytest.mark.parametrize("count", [0, 1, 7])
def test_the_interval_leaves_two_and_a_half_percent_on_either_side(count):
    low, high = alarms.count([timeline([], [(200 * i, 200 * i + 5) for i in range(count)], 86400)]).interval
    assert stats.poisson.cdf(count, high) == pytest.approx(0.025)
    assert (stats.poisson.sf(count - 1, low) == pytest.approx(0.025)) if count else low == 0


def test_people_without_seizures_are_also_counted_apart():
    figures = alarms.summary(
        {"A": [timeline([(9, 30)], [(2000, 2005)]), timeline([], [(5, 9)])], "B": [timeline([], [])]}
    )
    assert (figures["false_alarms"], figures["seizure_free"]["false_alarms"], figures["seizure_free"]["hours"]) == (
        2,
        0,
        1,
    )


def test_the_curve_passes_through_each_trade_off():
    one = timeline([(100, 130), (1000, 1030)], [])
    one.scores[:] = np.random.default_rng(0).uniform(0, 0.1, 3600)
    one.scores[[110, 2000, 1010]] = [0.9, 0.7, 0.5]
    trade_off = TradeOff([one], PostProcessing())
    points = {(point.found, point.false_alarms) for point in map(trade_off.at, trade_off.levels)}
    assert {(1, 0), (2, 1)} <= points
    assert (2, 0) not in points


def test_a_run_reports_and_draws_them(train, capsys):
    small = ["data.synthetic.patients=3", "data.synthetic.sfreq=200", "model=bandpower", "model.trees=5"]
    metrics, folder = train(*small, "picture=true")
    assert metrics["alarms"]["seizures"] == 1
    assert metrics["alarms"]["hours"] > 0
    assert alarms.sentence(metrics["alarms"]) in capsys.readouterr().out
    assert (folder / "false-alarms.png").exists()
