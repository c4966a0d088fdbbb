import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as peer
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from seizure_lightning.errors import DataWarning
from seizure_lightning.evaluation import metrics, szcore
from seizure_lightning.evaluation.postprocess import PostProcessing, events_of
from seizure_lightning.evaluation.thresholds import best_f1_threshold, fit_to_budget
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import mask_of


def timeline(scores, seizure=None, spans=None, **post):
    scores = np.array(scores, float)
    seizure = np.zeros(len(scores), bool) if seizure is None else np.array(seizure, bool)
    return PostProcessing(**post).apply(Timeline(scores, seizure, spans or [(0, len(scores))], np.zeros_like(seizure)))


@given(st.integers(0, 999))
def test_metrics_and_the_f1_threshold_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    truth = rng.random(80) < 0.4
    scores = np.round(rng.random(80) * 0.8 + 0.2 * truth, 1)
    called = scores >= 0.5
    sensitivity, specificity = peer.recall_score(truth, called), peer.recall_score(~truth, ~called)
    assert metrics.per_second([timeline(scores, truth)]) == pytest.approx({
        "accuracy": peer.accuracy_score(truth, called), "precision": peer.precision_score(truth, called),
        "sensitivity": sensitivity, "specificity": specificity, "mcc": peer.matthews_corrcoef(truth, called),
        "auc_roc": peer.roc_auc_score(truth, scores), "auc_pr": peer.average_precision_score(truth, scores),
        "g_mean": np.sqrt(sensitivity * specificity), "f1_weighted": peer.f1_score(truth, called, average="weighted"),
    })  # fmt: skip
    best = max(peer.f1_score(truth, scores >= level) for level in np.unique(scores))
    assert peer.f1_score(
        truth, scores >= best_f1_threshold(lambda: [(scores.astype(float), truth.astype(bool))])
    ) == pytest.approx(best)


def test_an_unscored_seizure_second_is_a_miss_and_undefined_metrics_leave_the_mean():
    figures = metrics.subject_metrics([timeline([np.nan, 0.9, 0.1, np.nan, 0.7], [1, 1, 0, 0, 0])])
    assert (figures["sensitivity"], figures["specificity"], figures["auc_roc"], figures["unscored_seconds"]) == (
        0.5,
        0.5,
        0.5,
        2,
    )
    totals = metrics.aggregate([figures, metrics.subject_metrics([timeline([0.1, 0.2])])])
    assert (totals["mean"]["auc_roc"], totals["count"]["auc_roc"], totals["count"]["specificity"]) == (0.5, 1, 2)


def test_post_processing_in_order_and_never_across_a_gap():
    scores = mask_of([(2, 4), (5, 7), (12, 13), (17, 20), (20, 22)], 26)
    result = timeline(scores, spans=[(0, 20), (20, 26)], merge_gap=1, min_duration=3, collar=1)
    assert [event[:2] for event in events_of(result)] == [(1, 7), (16, 4)]
    np.testing.assert_allclose(timeline([3, 0, 0, np.nan, 9], smooth=3).scores, [1.5, 1, 0, np.nan, 9])
    np.testing.assert_allclose(timeline([0, 0, 4, 0, 0], smooth=2).scores, [0, 1, 2, 1, 0])


def test_event_figures_match_timescoring():
    marked, found = mask_of([(100, 140), (1000, 1060)], 3600), mask_of([(107, 130), (2000, 2010), (3000, 3005)], 3600)
    figures, expected = (
        szcore.event_metrics([timeline(found, marked)]),
        EventScoring(Annotation(marked, 1), Annotation(found, 1)),
    )
    assert (figures["event_f1"], figures["event_fp_per_day"]) == pytest.approx((expected.f1, expected.fpRate))
    assert (figures["event_sensitivity"], figures["event_fp_per_day"], figures["latency"]) == (0.5, 48, 7)
    assert figures["sample_sensitivity"] == 0.23
    assert szcore.minute_metrics([timeline(found, marked)]) == {"detection_rate": 0.5, "false_alarms_per_hour": 2}


@pytest.mark.parametrize("budget", [0, 3, 10])
def test_a_false_alarm_budget_is_kept_and_used(budget):
    scores = np.zeros(86400)
    scores[500::1000] = np.linspace(0.1, 0.9, 86)
    post = fit_to_budget(PostProcessing(), [timeline(scores)], budget)
    assert budget - 1 <= (scores >= post.threshold).sum() <= budget


def test_with_saturated_scores_a_budget_leaves_a_detector_that_can_fire():
    scores = np.zeros(4000)
    scores[[*range(500, 520), *range(2000, 2020)]] = 1
    timeline = Timeline(scores, np.arange(4000) // 20 == 25, [(0, 4000)], np.zeros(4000, bool))
    with pytest.warns(DataWarning, match="saturate"):
        post = fit_to_budget(PostProcessing(), [timeline], 0)
    assert post.apply(timeline).detected[500:520].all()
