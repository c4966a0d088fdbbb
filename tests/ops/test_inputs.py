"""Ops take what NumPy and SciPy give, and no global flag of torch changes them."""

import numpy as np
import pytest
import torch
from helpers import eeg
from scipy import signal, stats
from torch.utils._python_dispatch import TorchDispatchMode

import seizure_lightning as sl
from seizure_lightning.features.presets import PRESETS
from seizure_lightning.io.channels.names import SCALP

X = stats.multivariate_t(shape=np.eye(8), df=5, seed=0).rvs(6000).T


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_the_rank_follows_the_inputs_precision(dtype):
    referenced = torch.tensor(X - X.mean(axis=0))
    fit = sl.fit_smm(referenced.to(dtype))
    assert fit.nu.item() == pytest.approx(sl.fit_smm(referenced).nu.item(), rel=0.02)


def test_a_filters_reversed_view_and_numpy_integers():
    filtered = signal.sosfiltfilt(signal.butter(2, 0.3, output="sos"), X)
    assert min(filtered.strides) < 0
    expected = sl.fit_smm(torch.tensor(filtered.copy()), 2000, 1000).nu
    torch.testing.assert_close(sl.fit_smm(filtered, np.int64(2000), np.int64(1000)).nu, expected)
    torch.testing.assert_close(sl.vmd(filtered[:1], np.int64(2))[0], sl.vmd(torch.tensor(filtered[:1].copy()), 2)[0])


def test_an_empty_batch():
    assert sl.fit_smm(torch.empty(0, 4, 100), 50).nu.shape == (0, 2)
    assert sl.vmd(torch.empty(0, 100), 2)[0].shape == (0, 2, 100)


class Products(TorchDispatchMode):
    """Notes the precision that a GPU would use for each float32 product or convolution."""

    def __init__(self):
        super().__init__()
        self.precisions = set()

    def __torch_dispatch__(self, op, types, arguments=(), more=None):
        name = op.__name__.partition(".")[0]
        if name in ("mm", "bmm", "addmm", "baddbmm", "convolution") and arguments[0].dtype == torch.float32:
            backend = torch.backends.cudnn.conv if name == "convolution" else torch.backends.cuda.matmul
            self.precisions.add(backend.fp32_precision)
        return op(*arguments, **(more or {}))


def test_tf32_reaches_no_feature_and_the_users_flag_comes_back():
    recording = sl.read_recording(eeg(seconds=20, sfreq=250), channels=SCALP, sfreq=250)
    torch.set_float32_matmul_precision("high")
    try:
        with Products() as products:
            sl.fit_smm(torch.tensor(X).float(), 1000)
            for name in PRESETS:
                focal = {"focal": ["F3", "C3", "Cz"]} if name in ("legmm", "lecm") else {}
                sl.extract_features(recording, name, sfreq=64 if name == "waves" else 200, **focal)
        assert products.precisions == {"ieee"}
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
