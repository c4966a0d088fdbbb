import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from benchmarks.reference import student_t_fit
from helpers import eeg, shows_warnings, write_edf
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import seizure_lightning as sl
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.errors import DataWarning
from seizure_lightning.features import cache
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.chunk import with_context
from seizure_lightning.features.raw import Raw
from seizure_lightning.features.samples import BandRMS
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.recordings import base

CPU = torch.device("cpu")


def extract(x, **settings):
    recording = sl.read_recording(x, channels=SCALP, sfreq=200)
    rows = np.full((recording.seconds, 2), np.nan)
    for piece in WindowFeatures(**settings).resolve_for([recording]).stream(recording, CPU):
        rows[piece.first : piece.first + len(piece.rows)] = piece.rows
    return rows


def test_windows_are_centred_and_edges_repeat():
    x = eeg(seconds=60)
    rows = extract(x, cca=None, block=20)
    band = signal.sosfiltfilt(signal.butter(3, (25, 79), "band", fs=200, output="sos"), x)
    for second in (19, 20, 33):
        nu, scale, _ = student_t_fit(band[:, (second - 7) * 200 : (second + 8) * 200])
        np.testing.assert_allclose(rows[second], [1 / nu, scale[9, 9]], rtol=2e-3, atol=1e-4)
    assert (rows[:7] == rows[7]).all()
    assert (rows[53:] == rows[52]).all()
    assert (rows[8] != rows[7]).all()


@pytest.mark.parametrize("hole", [np.nan, 0.0])
def test_nothing_crosses_a_gap_or_a_dropout(hole):
    x = eeg(seconds=60)
    x[:, 30 * 200 : 32 * 200] = hole
    louder = x.copy()
    louder[:, 32 * 200 :] *= 50
    rows = extract(x)
    assert np.flatnonzero(np.isnan(rows[:, 0])).tolist() == [30, 31]
    np.testing.assert_array_equal(extract(louder)[:30], rows[:30])


@given(st.lists(st.integers(1, 9), min_size=1, max_size=8), st.integers(1, 12), st.integers(0, 6))
def test_spans_cover_every_row_once_with_its_context(sizes, size, context):
    whole, seen = torch.arange(sum(sizes)), []
    for rows, keep in with_context(whole.split(sizes), size, context):
        seen += rows[keep].tolist()
        assert rows[0] == max(0, rows[keep][0] - context)
        assert rows[-1] == min(whole[-1], rows[keep][-1] + context)
    assert seen == whole.tolist()


@pytest.fixture
def counted(tmp_path, monkeypatch):
    calls, compute = [], WindowFeatures.compute
    monkeypatch.setattr(WindowFeatures, "compute", lambda self, block: calls.append(self.use) or compute(self, block))

    def get(path, **settings):
        recording = sl.read_recording(path)
        return (
            FeatureCache(tmp_path / "cache")
            .get(WindowFeatures(**settings).resolve_for([recording]), recording, CPU)
            .read(0, 20)
        )

    return get, calls


def test_cache_goes_by_content_and_settings(tmp_path, counted):
    get, calls = counted
    path = write_edf(tmp_path / "a.edf", eeg(seconds=20))
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(get, [path] * 3)
    assert all(torch.equal(first, other) for other in others)
    assert torch.equal(get(write_edf(tmp_path / "copy.edf", eeg(seconds=20))), first)
    assert len(calls) == 1
    assert torch.equal(get(path, use=["var", "smm"])[:, 1:], first)
    assert calls == [["smm"], ["var"]]
    assert not torch.equal(get(path, window=5), first)
    assert not torch.equal(get(write_edf(path, eeg(1, seconds=20))), first)


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:50],
        lambda b: b"",
        lambda b: b[:9] + bytes([b[9] ^ 1]) + b[10:],
        lambda b: b.replace(b"[0, 20]", b"[0, 10]"),
    ],
)
def test_a_damaged_entry_is_computed_again(tmp_path, counted, damage):
    get, _ = counted
    path = write_edf(tmp_path / "a.edf", eeg(seconds=20))
    first, entry = get(path), next((tmp_path / "cache").glob("*.rows"))
    entry.write_bytes(damage(entry.read_bytes()))
    with pytest.warns(DataWarning, match="damaged"):
        assert torch.equal(get(path), first)


@shows_warnings
def test_a_file_slower_than_the_model_raises_a_warning():
    recording = sl.read_recording(eeg(seconds=20), channels=SCALP, sfreq=200)
    with pytest.warns(DataWarning, match="features.sfreq=200"):
        WindowFeatures(sfreq=500).resolve_for([recording]).stream(recording, torch.device("cpu"))


def test_two_jobs_whose_locks_do_not_reach_each_other_both_finish(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FileLock", lambda path, timeout: contextlib.nullcontext())
    recording = sl.read_recording(eeg(seconds=30), channels=SCALP, sfreq=200)
    extractor, stream, other = BandRMS().resolve_for([recording]), BandRMS.stream, []

    def with_another_job(*arguments):
        monkeypatch.setattr(BandRMS, "stream", stream)
        other.append(FeatureCache(tmp_path).get(extractor, recording, CPU))
        yield from stream(*arguments)

    monkeypatch.setattr(BandRMS, "stream", with_another_job)
    rows = FeatureCache(tmp_path).get(extractor, recording, CPU)
    assert torch.equal(rows.read(0, 30), other[0].read(0, 30))


@pytest.mark.parametrize("preset", ["smm", "multiband", "lecm"])
def test_the_batches_of_a_gpu_give_the_rows_of_single_blocks(preset, monkeypatch):
    recording = SyntheticRecording("synthetic", [1], 190, [], 200)
    settings = {"block": 40} | ({"focal": ["C3", "C4"]} if preset == "lecm" else {})
    one_by_one = sl.extract_features(recording, preset, **settings).values
    monkeypatch.setattr("seizure_lightning.features.block.batch_bytes", lambda device: 2_000_000)
    np.testing.assert_allclose(sl.extract_features(recording, preset, **settings).values, one_by_one, 2e-2, 2e-2)


def test_a_subclass_that_writes_only_compute_is_still_asked():
    class Doubled(WindowFeatures):
        def compute(self, block):
            return 2 * super().compute(block)

    recording = SyntheticRecording("synthetic", [1], 40, [], 200)
    doubled, plain = (sl.extract_features(recording, kind()).values for kind in (Doubled, WindowFeatures))
    np.testing.assert_allclose(doubled, 2 * plain)


@pytest.mark.parametrize("sfreq", [2048, 2000.5])
@pytest.mark.parametrize("features,causal", [("scalp", False), ("scalp", True), ("bandpower", False)])
def test_a_high_rate_is_read_in_pieces_that_give_the_rows_of_the_whole(features, causal, sfreq, monkeypatch):
    x = 3000 + signal.resample(eeg(seconds=70), round(70 * sfreq), axis=1)
    x[2, round(19.5 * sfreq) : round(19.52 * sfreq)] = np.nan  # which is bridged
    x[:, round(38 * sfreq) : round(43 * sfreq)] = 0
    recording = sl.read_recording(x, channels=SCALP, sfreq=sfreq)
    whole = sl.extract_features(recording, features, sfreq=128, causal=causal).values

    lengths = []
    read = recording.read
    monkeypatch.setattr(
        recording, "read", lambda start, stop, *more: lengths.append(stop - start) or read(start, stop, *more)
    )
    monkeypatch.setattr(base, "_SAMPLES_AT_ONCE", 10 * 19 * 2048)
    in_pieces = sl.extract_features(recording, features, sfreq=128, causal=causal).values
    assert max(lengths) <= 14
    assert 5 <= np.isnan(whole.reshape(70, -1)).any(1).sum() < 30
    np.testing.assert_array_equal(np.isnan(in_pieces), np.isnan(whole))
    assert np.nanquantile(np.abs(in_pieces - whole), 0.99) < (1e-3 if sfreq == 2048 else 0.05)


def test_a_cache_file_that_is_cut_short_while_it_is_open_is_named(tmp_path):
    recording = sl.read_recording(eeg(), channels=SCALP, sfreq=200)
    rows = FeatureCache(tmp_path).get(Raw().resolve_for([recording]), recording, CPU)
    os.truncate(next(tmp_path.glob("*.rows")), 100_000)
    assert rows.read(0, 10).isfinite().all()
    with pytest.raises(sl.InputError, match="cut short"):
        rows.read(10, 20)
