"""The parts of `unet`: its features, its network and its augmentation."""

import numpy as np
import pytest
import torch
from helpers import eeg, fake_cuda, series_of
from scipy.signal import periodogram

import seizure_lightning as sl
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.features.waves import EDGES, RATE, SHAPE, SLOTS, Waves, parts_of
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.models.unet import UNet, augmentation, synthetic
from seizure_lightning.models.unet.augmentation import STEPS, augmented
from seizure_lightning.models.unet.crops import Crops, background_of
from seizure_lightning.ops.bands import LEAST_POWER, band_matrices, log_band_power


def rows_of(x, channels=SCALP, **more):
    recording = sl.read_recording(x, channels=channels, sfreq=200)
    return torch.from_numpy(sl.extract_features(recording, "waves", **more).values)


def test_band_power_is_scipys():
    x = np.random.default_rng(0).normal(0, 20, RATE)
    taper = np.sin(np.pi * (np.arange(RATE) + 0.5) / RATE)
    expected = np.add.reduceat(periodogram(x, RATE, taper, detrend=False)[1][: EDGES[-1]], EDGES[:-1])
    power = log_band_power(torch.from_numpy(x), *band_matrices(RATE, EDGES)).exp() - LEAST_POWER
    np.testing.assert_allclose(power, expected, rtol=1e-3)


def test_a_row_holds_each_pair_in_its_slot_in_microvolts():
    x = np.random.default_rng(0).normal(0, 10, (19, 20 * 200))
    x[SCALP.index("T8")] += 400 * np.sin(2 * np.pi * 7 * np.arange(x.shape[1]) / 200)
    rms = parts_of(rows_of(x)[None]).eeg[0].std(1)
    assert {SLOTS[slot] for slot in (rms > 50).nonzero().flatten()} == {"F8-T8", "T8-P8"}
    assert rms.max() == pytest.approx(400 / 2**0.5, rel=0.02)


def test_a_pair_outside_the_double_banana_takes_a_slot_on_its_side():
    names = Waves().channels_in_rows(["F7-T7", "F3-P3", "F4-P4"])
    assert names.index("F7-T7") == 1
    assert names.index("F4-P4") == names.index("F3-P3") + 9


def test_no_row_depends_on_where_blocks_are_cut():
    whole, cut = (rows_of(eeg(seconds=100), block=block) for block in (300, 30))
    np.testing.assert_allclose(cut, whole, atol=0.1)


@pytest.mark.parametrize(("causal", "delay"), [(False, 30), (True, 300)])
def test_a_background_follows_a_lasting_change_and_not_a_short_one(causal, delay):
    gain = np.repeat([1, 4, 1, 4], [300, 60, 340, 400]).repeat(200)
    noise = np.random.default_rng(0).normal(0, 20, (3, len(gain)))
    rows = rows_of(noise * gain, ["F7", "T7", "P7"], causal=causal)
    level = parts_of(rows[None]).background[0, 1].mean(1)
    assert (level[100:510] - level[100:300].mean()).abs().max() < 0.6
    assert (level[700 + delay :] - level[100:300].mean() - np.log(16)).abs().max() < 0.5


def model_of(causal=False, **settings):
    torch.manual_seed(0)
    return UNet(FeatureShape(SHAPE, Waves(causal=causal)), **settings).eval().requires_grad_(False)


def test_mirrored_eeg_gets_the_same_evidence_and_mirrored_channels():
    rows, model = rows_of(eeg(seconds=40)), model_of()
    plain, mirrored = model.encode(rows), model.encode(rows.roll(9, dims=1))
    torch.testing.assert_close(mirrored[:, :4], plain[:, :4], atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(mirrored[:, 4:].roll(9, dims=1), plain[:, 4:], atol=1e-4, rtol=1e-4)


def test_what_lies_beside_an_absent_channel_changes_nothing():
    rows, model = rows_of(eeg(seconds=30)), model_of()
    rows[:, 3:6, :RATE] = 0
    other = rows.clone()
    other[:, 3:6, RATE:] = 9
    torch.testing.assert_close(model.encode(other), model.encode(rows))


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("size", ["small", "large"])
def test_the_network_keeps_to_its_context(size, causal):
    model = model_of(causal, size=size, design={"wave_widths": [8, 8, 8], "width": 8})
    rows = rows_of(eeg(seconds=320)).double()
    other = rows.clone()
    other[:, :, :RATE] = rows[:, :, :RATE].flip(0)
    seen = slice(160 - model.context_before, 161 + model.context_after)
    other[seen] = rows[seen]
    torch.testing.assert_close(model.double().encode(other)[160], model.encode(rows)[160], atol=1e-12, rtol=0)
    assert model.context >= {"small": 20, "large": 60}[size]


def crops_of(seizure=0, count=40):
    torch.manual_seed(0)
    rows = rows_of(eeg(seconds=60, seizures=[]))[10:50].expand(count, -1, -1, -1)
    return Crops.from_rows(rows, torch.full((count, 40), seizure), 10)


def test_a_crop_keeps_channels_that_have_a_signal_each_with_its_opposite():
    rows = torch.zeros(30, 4, *SHAPE)
    rows[:, :, [0, 2, 4, 9, 11, 13], :RATE] = torch.tensor([1.0, 2, 3, -1, -2, -3]).view(6, 1)
    first = Crops.from_rows(rows, torch.zeros(30, 4), 6).eeg[..., 0]
    assert (first == torch.tensor([1, 2, 3, -1, -2, -3])).all()


@pytest.mark.parametrize("step", [step for step, _ in STEPS], ids=lambda step: step.__name__)
def test_a_step_changes_its_crops_and_only_a_pattern_makes_a_seizure(step):
    crops = crops_of()
    crops = crops._replace(eeg=crops.eeg * torch.rand(40, 1, 1).add(0.5))
    changed = step(crops)
    assert [part.shape for part in changed] == [part.shape for part in crops]
    assert all(part.isfinite().all() for part in changed)
    assert not all(map(torch.equal, changed, crops))
    assert bool(changed.seizure.any()) == (step in (synthetic.discharges, synthetic.rhythm))


@pytest.mark.parametrize("step", [augmentation.other_filters, augmentation.other_gain, augmentation.other_speed])
def test_other_equipment_moves_the_background_with_the_eeg(step):
    crops = crops_of()
    peaked = crops.filtered(torch.randn_like(crops.eeg), 3 + 300 * (-(crops.hertz / 9).log().square() / 0.3).exp())
    crops = crops._replace(eeg=peaked, background=background_of(peaked).expand_as(crops.background))
    changed = step(crops)
    error = (changed.background - background_of(changed.eeg)).mean((1, 2))
    error_if_left = (crops.background - background_of(changed.eeg)).mean((1, 2))
    assert error.abs().mean() < 0.5 * error_if_left.abs().mean()


def test_labels_follow_a_change_of_speed_and_a_join():
    crops = crops_of()
    seizure = ((torch.arange(40) >= 20) & (torch.arange(40)[:, None] % 2 == 0)).float()
    marked = 1e4 * seizure.repeat_interleave(RATE, 1)[:, None].expand_as(crops.eeg)
    for step in (augmentation.other_speed, augmentation.join):
        changed = step(crops._replace(eeg=marked, seizure=seizure))
        assert not changed.seizure.equal(seizure)
        assert ((changed.eeg[:, 0, RATE // 2 :: RATE] > 5e3) == changed.seizure).float().mean() > 0.995


def test_a_step_is_given_its_share_of_the_batch():
    crops = crops_of()
    none = {step.__name__: 0 for step, _ in STEPS}
    assert all(map(torch.equal, augmented(crops, none), crops))
    assert (augmented(crops, none | {"other_gain": 0.25}).eeg != crops.eeg).flatten(1).any(1).sum() == 10


def test_training_stays_on_the_gpu():
    with fake_cuda() as empty, torch.device("cuda"), torch.no_grad():
        model = UNet(SHAPE)
        batch = empty(20, 40, *SHAPE), empty(20, 40, dtype=torch.int64), empty(20, dtype=torch.bool)
        assert model.training_step(batch, 0).is_cuda


@pytest.mark.parametrize(
    ("setting", "words"),
    [({"size": "huge"}, "large"), ({"augment": {"joins": 0}}, "join"), ({"episodes": {"bars": 1}}, "bar")],
)
def test_a_wrong_setting_is_named(setting, words):
    with pytest.raises(sl.InputError, match=words):
        UNet(SHAPE, **setting)


def test_a_short_run_is_repeated_whole():
    crops, *_ = (
        RandomCrops(8, 1, 1, looped=True).batches([series_of(np.arange(3)[:, None], np.zeros(3, bool))], 0).get(0, 0)
    )
    assert crops[0, :, 0].tolist() == [0, 1, 2, 0, 1, 2, 0, 1]
