"""The parts of the scalp detector."""

import numpy as np
import pytest
import torch
from helpers import eeg, fake_cuda, quiet_trainer, series_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

import seizure_lightning as sl
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.features.scalp import columns, copies, patterns
from seizure_lightning.features.scalp.scene import Kind, Scene
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import SCALP, parse
from seizure_lightning.models.episodes import CAUSAL_EPISODES, Episodes
from seizure_lightning.models.scalp import ScalpDetector, crops, memory
from seizure_lightning.models.scalp.crops import NO_GROUP, HardPlace, ScalpCrops, hardest_places, key_of, subject_groups
from seizure_lightning.models.scalp.variation import varied

SHAPE = (columns.SLOTS, columns.WIDTH)
BACKGROUND = (1, columns.SLOTS, columns.BACKGROUND_WIDTH)


def recording(x, sfreq=200, channels=SCALP):
    return sl.read_recording(x, channels=channels, sfreq=sfreq)


def background(seconds=180, sfreq=200):
    return eeg(9, seconds, sfreq, [])


def column(x, name, channel, **more):
    features = sl.extract_features(recording(x), "scalp", **more)
    return features.values[:, features.channels.index(channel), features.names.index(name)]


def test_a_sine_has_its_power_and_its_frequency():
    x = np.random.default_rng(0).normal(0, 10, (19, 20 * 200))
    x[SCALP.index("T7")] += 400 * np.sin(2 * np.pi * 7 * np.arange(x.shape[1]) / 200)
    assert column(x, "power_6_8", "F7-T7")[10] == pytest.approx(np.log(400**2 / 2), abs=0.05)
    assert np.exp(column(x, "peak_frequency", "F7-T7")[10] / 2 + 2) == pytest.approx(7, abs=0.1)
    assert column(x, "mirroring", "F7-T7")[10] > 2 > 1 > column(x, "mirroring", "F8-T8")[10]
    assert column(x, "asymmetry", "F7-T7")[10] == 4
    assert column(x, "asymmetry", "F8-T8")[10] == 0


def test_no_row_depends_on_where_blocks_are_cut():
    x = recording(eeg(seconds=100))
    whole, cut = (sl.extract_features(x, "scalp", block=block).values for block in (300, 30))
    np.testing.assert_allclose(cut, whole, atol=0.06)


@pytest.mark.parametrize("causal", [False, True])
def test_a_planted_seizure_is_marked_where_it_lies_and_only_in_a_copy(causal, monkeypatch):
    monkeypatch.setattr(copies, "KINDS", [Kind(patterns._evolving_rhythm, 1, 15, 15, is_seizure=True)])
    monkeypatch.setattr(copies, "_through_other_equipment", lambda x, *_: x)
    plain, copy = (
        sl.extract_features(recording(background()), "scalp", copy=n, causal=causal).values[9:] for n in (0, 1)
    )
    planted = copy[:, 0, columns.PLANTED] > 0
    louder = (copy - plain)[..., columns.span("level")].max((1, 2)) > 2
    assert not plain[..., columns.PLANTED].any()
    assert 0.1 < planted.mean() < 0.9
    assert (louder == planted).mean() > 0.85


def test_positions_follow_the_names():
    assert [positions.position(name) for name in ("Cz", "T7", "F4", "O2")] == [(0, 0), (-1, 0), (0.5, 0.5), (0.25, -1)]
    assert positions.are_mirror_images(parse("T3-T5"), parse("P8-T8"))
    assert not positions.are_mirror_images(parse("Fz-Cz"), parse("Fz-Cz"))


def test_the_network_ignores_the_order_of_channels_and_what_absent_ones_hold():
    rows = torch.from_numpy(sl.extract_features(recording(eeg(seconds=30)), "scalp").values)
    rows[:, 11:, columns.VALID] = 0
    other = rows.clone()
    other[:, 11:, columns.span("place", "evolution")] = 9
    model = ScalpDetector(SHAPE).eval()
    torch.testing.assert_close(model.encode(other[:, torch.randperm(18)])[:, :2], model.encode(rows)[:, :2])


def planted(kind, seconds=60, seed=0):
    """What a SYNTHETIC pattern adds at the electrode where it is largest, at 128 Hz."""
    right, front = np.array([positions.position(name) for name in SCALP]).T[..., None]
    time = np.arange(seconds * 128) / 128
    added = kind(Scene(np.random.default_rng(seed), right, front, 128, time, np.ones(len(time))))
    return added[added.std(1).argmax()]


@pytest.mark.parametrize("seed", range(8))
def test_synthetic_delta_is_slower_than_a_seizure_and_fast_discharges_are_not(seed):
    spectrum = np.abs(np.fft.rfft(planted(patterns._rhythmic_delta, seed=seed)))
    assert spectrum.argmax() / 60 < 2.8
    wave = np.abs(planted(patterns._fast_discharges, seed=seed))
    assert len(find_peaks(wave, 0.5 * np.quantile(wave, 0.99), distance=12)[0]) / 60 > 2.5


@pytest.mark.parametrize("hertz", [1.25, 1.5, 2, 3, 5])
def test_discharges_have_their_rate(hertz):
    x = np.random.default_rng(0).normal(0, 10, (19, 20 * 200))
    phase = 2 * np.pi * hertz * np.arange(x.shape[1]) / 200
    x[SCALP.index("T7")] += 600 * np.exp(30 / hertz * (np.cos(phase) - 1))
    assert np.exp(column(x, "spike_rate", "F7-T7")[10] / 2 + 1) == pytest.approx(hertz, rel=0.2)


def test_no_row_depends_on_the_rest_of_the_file():
    x = eeg(seconds=100)
    short, long = (sl.extract_features(recording(y), "scalp").values for y in (x, np.hstack([x, 9 * x])))
    np.testing.assert_allclose(long[:80], short[:80], atol=0.1)


def scores_of(evidence, extent, causal=False):
    return (
        CAUSAL_EPISODES.causal_scores(evidence, extent, (1, 0), None)[0]
        if causal
        else Episodes().scores(evidence, extent, (1, 0))
    )


def raised(seconds, *stretches):
    values = np.full(seconds, -3.0)
    for start, stop in stretches:
        values[start:stop] = 3
    return values


def test_a_threshold_keeps_or_drops_whole_episodes():
    scores = scores_of(raised(300, (70, 82)), raised(300, (50, 90), (200, 240)))
    assert np.flatnonzero(scores > 0.5).tolist() == list(range(50, 90))
    assert scores[50:90] == pytest.approx(1 / (1 + np.exp(-3)))
    assert np.flatnonzero(scores >= Episodes().least_score).tolist() == [*range(50, 90), *range(200, 240)]


@pytest.mark.parametrize("causal", [False, True])
def test_length_adds_no_evidence(causal):
    short, long = (scores_of(np.full(seconds, -1.0), np.full(seconds, 3.0), causal) for seconds in (15, 3600))
    assert long.max() == pytest.approx(short.max())


@pytest.mark.parametrize("causal", [False, True])
def test_one_strong_moment_does_not_flag_an_hour(causal):
    assert 100 < (scores_of(raised(3600, (1800, 1812)), np.full(3600, 3.0), causal) > 0.5).sum() < 270


@pytest.mark.parametrize("causal", [False, True])
def test_a_long_seizure_keeps_its_pauses_and_two_short_ones_stay_apart(causal):
    waxing = raised(3000, *((start, start + 60) for start in range(300, 2300, 100)))
    flagged = scores_of(waxing, waxing, causal) > 0.5
    assert flagged[1000 if causal else 300 : 2260].all()
    assert not flagged[:300].any()
    assert not flagged[2330:].any()
    two = raised(600, (100, 160), (200, 260))
    assert not (scores_of(two, two, causal)[175:195] > 0.5).any()


def rows_at(levels):
    """Rows whose compared columns all hold one value in each second."""
    rows = torch.ones(len(levels), *SHAPE)
    rows[..., columns.PLANTED] = 0
    rows[..., columns.COMPARED] = torch.as_tensor(levels).float().view(-1, 1, 1)
    return rows


def backgrounds(kind, levels, *more):
    """The background of each second, for a judge to whom a level of 5 is a seizure."""
    rows = rows_at(levels)
    remember = kind(lambda rows: rows[:, 0, columns.COMPARED.start] - 4, 6, 120, 0.5, *more)
    chunks = [FeatureChunk(0, first, rows[first : first + 77]) for first in range(0, len(rows), 77)]
    completed = torch.cat([chunk.rows for chunk in remember(chunks)])
    assert torch.equal(completed[..., : columns.WIDTH], rows)
    return completed[:, 0, columns.WIDTH].numpy()


@pytest.mark.parametrize("kind", [memory.Memory, memory.CausalMemory])
def test_a_background_is_never_taken_from_a_seizure(kind):
    assert (backgrounds(kind, np.repeat([1, 5, 1], [120, 1500, 120]))[20:] == 1).all()
    assert np.isnan(backgrounds(kind, np.full(400, 5))).all()


@pytest.mark.parametrize(("kind", "delay"), [(memory.Memory, 0), (memory.CausalMemory, 120)])
def test_a_background_follows_a_lasting_change_that_is_no_seizure(kind, delay):
    found = backgrounds(kind, np.repeat([1, 3], [600, 600]))
    assert (found[20:540] == 1).all()
    assert (found[600 + delay :] == 3).all()


def test_the_weaker_seconds_of_a_long_seizure_are_no_background_of_a_stream():
    levels = np.repeat([1, 7, 4, 2], [120, 30, 600, 300])
    assert backgrounds(memory.CausalMemory, levels, 0)[749] == 4
    assert backgrounds(memory.CausalMemory, levels, 1.5)[[749, -1]].tolist() == [1, 2]


def test_a_training_background_leaves_out_marked_and_planted_seizures():
    rows = rows_at(np.repeat([1, 1, 2], [100, 100, 30]))
    rows[100:200, :, columns.PLANTED] = 1
    assert (crops.background_near(series_of(rows, np.arange(230) < 100), 50) == 2).all()


def test_training_withholds_some_backgrounds_and_spoils_others():
    torch.manual_seed(0)
    _, change = varied(rows_at([5] * 4).expand(2000, -1, -1, -1), torch.ones(2000, *BACKGROUND), jitter=0)
    change = change[:, 0, 0, 0]
    shares = [part.float().mean().item() for part in (change.isnan(), change < 4, change == 4)]
    assert shares == pytest.approx([0.25, 0.2, 0.55], abs=0.04)


def test_training_on_every_second_row_reads_what_scoring_does():
    model, rows, background = ScalpDetector(SHAPE).eval(), torch.rand(1, 31, *SHAPE), torch.rand(1, *BACKGROUND)
    rows[..., :3] = rows[:, :1, :, :3].round()
    torch.testing.assert_close(model(rows[:, ::2], background, 2).evidence, model(rows, background).evidence[..., ::2])


def cohort_of(patients, others, seconds=200):
    """Rows that hold the subject's number and the second."""
    recordings = []
    for number in range(patients + others):
        rows = np.stack([np.full(seconds, number), np.arange(seconds)], axis=1)
        seizure = (np.arange(seconds) // 20 == 3) & (number < patients)
        recordings.append(series_of(rows, seizure, f"S{number}"))
    return recordings


def test_patients_are_withheld_only_where_their_background_is_needed():
    assert set(subject_groups(cohort_of(8, 0), 4, 0).values()) == {0, 1, 2, 3}
    groups = subject_groups(cohort_of(2, 20), 4, 0)
    assert groups["S0"] == groups["S1"] == NO_GROUP
    assert np.bincount(list(groups.values())[2:]).tolist() == [5] * 4
    assert set(subject_groups(cohort_of(3, 0), 4, 0).values()) == {NO_GROUP}


def test_crops_keep_their_shares_however_rare_seizures_are(monkeypatch):
    recordings = cohort_of(2, 40, 3000)
    sampling = ScalpCrops(32, 2000, 1, 0.35, patient_share=0.2, hard=[HardPlace(key_of(recordings[7]), 0, 1500)])
    monkeypatch.setattr("seizure_lightning.models.scalp.crops.background_near", lambda *place: torch.zeros(1))
    crops, labels, of_patient, *_ = sampling.batches(recordings, 0).get(0, 0)
    is_hard = (crops[:, 0, 0] == 7) & (crops[..., 1] == 1500).any(1)
    shares = [part.float().mean().item() for part in (labels.any(1), of_patient, is_hard)]
    assert shares == pytest.approx([0.35, 0.55, 0.25], abs=0.03)


def test_mining_finds_the_worst_background_and_no_seizure():
    def evidence_of(rows):
        subject, second = rows.numpy().T
        return 9.0 * (abs(second - 70) < 9) * (subject == 0) + np.maximum(0, 5 - abs(second - 150)) * (subject == 2)

    recordings = cohort_of(1, 3)
    places = hardest_places(recordings, evidence_of, np.random.default_rng(0))
    assert places[0] == (key_of(recordings[2]), 0, 150)


def test_a_member_learns_nothing_from_its_own_group():
    model = ScalpDetector(SHAPE, members=2)
    model.batch_loss(
        (torch.rand(3, 8, *SHAPE), torch.ones(3, 8), torch.ones(3) > 0, torch.zeros(3), torch.rand(3, *BACKGROUND))
    ).backward()
    assert [bool(network.embed.weight.grad.any()) for network in model.networks] == [False, True]


def test_the_budget_is_met_by_the_member_that_has_not_seen_a_subject(bids):
    data = sl.SeizureDataModule(bids, "scalp", fold=None, validation=0, feature_settings={"augment": 0})
    model, alone = ScalpDetector(SHAPE, members=2).eval(), ScalpDetector(SHAPE, members=1).eval()
    groups = subject_groups(data.train_recordings(), 2, data.seed)
    for features, timeline in zip(
        data.train_recordings(),
        model.unseen_scores(data.train_recordings(), data.train_recordings(), data.seed),
        strict=True,
    ):
        alone.networks[0] = model.networks[groups[features.subject]]
        np.testing.assert_array_equal(timeline.scores, alone.timeline(features).scores)


def test_mined_places_reach_the_loader(bids, tmp_path, monkeypatch):
    data = sl.SeizureDataModule(bids, "scalp", fold=None, validation=0, feature_settings={"augment": 0})
    known, batches = [], ScalpCrops.batches
    monkeypatch.setattr(ScalpCrops, "batches", lambda *x: known.append(len(x[0].hard)) or batches(*x))
    model = ScalpDetector(SHAPE, members=1, batch_size=2)
    trainer = quiet_trainer(tmp_path, max_epochs=3, limit_train_batches=1)
    trainer.fit(model, data)
    assert sorted(set(known)) == [0, 8, 16]
    assert model.seizure_memory.any()


def test_training_stays_on_the_gpu():
    with fake_cuda() as empty, torch.device("cuda"), torch.no_grad():
        batch = empty(2, 32, *SHAPE), empty(2, 32), empty(2, dtype=torch.bool), empty(2, dtype=torch.int64)
        assert ScalpDetector(SHAPE).training_step((*batch, empty(2, *BACKGROUND)), 0).is_cuda


@given(st.integers(0, 99), st.integers(1, 399))
def test_causal_scores_do_not_depend_on_where_a_run_is_cut(seed, cut):
    evidence, extent = np.random.default_rng(seed).normal(0, 3, (2, 40)).repeat(10, axis=1)
    first, past = CAUSAL_EPISODES.causal_scores(evidence[:cut], extent[:cut], (1, 0), None)
    second, _ = CAUSAL_EPISODES.causal_scores(evidence[cut:], extent[cut:], (1, 0), past)
    np.testing.assert_allclose(np.concatenate([first, second]), scores_of(evidence, extent, causal=True), atol=1e-9)


def test_a_change_adds_no_more_than_its_bound():
    torch.manual_seed(0)
    rows = torch.rand(30, columns.SLOTS, columns.WIDTH + columns.BACKGROUND_WIDTH + 1)
    rows[..., columns.VALID] = 1
    rows[..., -1] = torch.linspace(-9, 9, 30).unsqueeze(1)  # the evidence by itself
    free, bounded = ScalpDetector(SHAPE, most_change=None).eval(), ScalpDetector(SHAPE, most_change=2).eval()
    bounded.load_state_dict(free.state_dict())
    evidence, _, itself, _ = free.encode(rows)[:, :4].T
    assert (evidence > itself + 2).any()
    torch.testing.assert_close(bounded.encode(rows)[:, 0], torch.minimum(evidence, itself + 2))


def test_a_subclass_with_a_constructor_of_its_own_is_built_again_from_its_arguments():
    class Narrow(ScalpDetector):
        def __init__(self, shape):
            super().__init__(shape, width=8)

    assert Narrow(**Narrow(SHAPE).arguments).seizure_memory.shape == (4, 9, 9)
