import numpy as np
import pytest
import torch
from helpers import quiet_trainer, read_rows, series_of
from scipy import stats

import seizure_lightning as sl
from seizure_lightning import forward_backward
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.splits import Split
from seizure_lightning.models.hmsmm import GHMM, HMSMM, SMM, states_of
from seizure_lightning.ops import emissions

RATE, NUS = 200, (8.0, 2.0, 4.0)
MEANS = np.array([[0, 0, 0], [1, -1, 0.5], [0, 0.3, 0]])
SCALES = np.array([np.eye(3), [[4, 1, 0], [1, 3, -1], [0, -1, 2]], 0.5 * np.eye(3) + 0.2])


def drawn(states=(0, 1, 2, 0), seconds=120):
    """Synthetic rows from the model itself."""
    parts = [
        stats.multivariate_t(MEANS[k], SCALES[k], NUS[k], seed=i).rvs((seconds, 1, RATE)).reshape(seconds, 1, RATE, 3)
        for i, k in enumerate(states)
    ]
    return series_of(np.concatenate(parts).swapaxes(2, 3), np.repeat(np.array(states) == 1, seconds))


class DataOf(SeizureDataModule):
    """Serves one series in place of a cohort's features."""

    def __init__(self, series):
        super().__init__(sl.synthetic_cohort(patients=1, sfreq=200, seconds=60), "samples", fold=None, validation=0)
        self._adapted = (self.features.extractor, Split([series], []))


def fitted(kind, series, folder, **settings):
    model = kind(series.rows.shape, **settings)
    quiet_trainer(folder, max_epochs=50).fit(model, DataOf(series))
    return model.requires_grad_(False)


def test_em_recovers_the_parameters(tmp_path):
    model = fitted(HMSMM, drawn(), tmp_path, tol=1e-7)
    factor = model.network.emissions.factor[:, 0]
    np.testing.assert_allclose(model.network.emissions.nu.flatten(), NUS, rtol=0.06)
    np.testing.assert_allclose(model.network.emissions.mean.view(3, 3), MEANS, atol=0.04)
    np.testing.assert_allclose((factor.mT @ factor).inverse(), SCALES, atol=0.05, rtol=0.03)
    transition = model.network.chain()[1].exp().numpy()
    assert transition[0, 2] == transition[1, 0] == transition[2, 1] == 0
    assert transition[1, 2] == pytest.approx(2 / (120 * RATE + 2))  # one counted, and one pseudo-count


@pytest.mark.parametrize("kind", [HMSMM, GHMM, SMM])
def test_a_seconds_score_is_the_mean_posterior_of_its_samples(kind, tmp_path):
    series = drawn(seconds=6)
    model = fitted(kind, series, tmp_path)
    model.network.transition.zero_()  # a restless chain, whose posterior is far from 0 and 1
    x = series.rows.read(0, 24)[:, 0].transpose(1, 2).flatten(0, 1).double().numpy()
    factor, means = model.network.emissions.factor[:, 0], model.network.emissions.mean.view(3, 3).numpy()
    scales, nus = (factor.mT @ factor).inverse().numpy(), model.network.emissions.nu.flatten().tolist()
    laws = (
        map(stats.multivariate_normal, means, scales) if kind is GHMM else map(stats.multivariate_t, means, scales, nus)
    )
    emission = torch.tensor(np.array([law.logpdf(x) for law in laws]).T)
    posterior = (
        (emission + model.network.initial).softmax(1)
        if kind is SMM
        else forward_backward(*model.network.chain(), emission).posterior
    )
    if kind is not SMM:
        plain = model.network.sample_by_sample(series.rows.read(0, 24))
        np.testing.assert_allclose(plain, posterior[:, 1].view(24, RATE).mean(1), atol=1e-9)
    for size in (5, 300):
        scores = model.score_runs(series.chunks(7), size)[0][:, 0]
        np.testing.assert_allclose(scores, posterior[:, 1].view(24, RATE).mean(1), atol=1e-9)


def test_post_seizure_ends_halfway_to_the_next_seizure():
    series = series_of(np.zeros((12, 1, 1, 1)), np.array([0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0]) > 0)
    assert states_of(series, post_seizure=3).tolist() == [0, 1, 2, 2, 0, 0, 1, 2, 2, 2, 0, 0]


def test_a_state_without_data_does_no_harm(tmp_path):
    series = drawn((0, 1), 10)
    scores = fitted(HMSMM, series, tmp_path).timeline(series).scores
    assert scores[:10].max() < 0.1
    assert scores[10:].min() > 0.9


def test_several_bands_and_fine_tuning(train, bids):
    _, folder = train(f"data.root={bids}", "model=hmsmm", "features.band=[theta,beta]", "model.fine_tune=2")
    assert {(row["stage"], row["name"]) for row in read_rows(folder / "losses.csv")} >= {
        ("em", "log_likelihood"), ("fine_tune", "loss"), ("fine_tune", "val_loss"),
    }  # fmt: skip
    assert torch.load(folder / "model.ckpt", weights_only=True)["hyper_parameters"]["shape"] == [2, 19, 200]


def test_the_papers_recipe_on_real_eeg(train, shared):
    metrics, _ = train(f"data.root={shared}/data/siena", "model=hmsmm", "protocol=kfold", "n_folds=3", "fold=all")
    assert metrics["mean"]["auc_roc"] >= 0.82


@pytest.mark.parametrize("dim,dtype", [(1, torch.float32), (7, torch.float64), (18, torch.float32)])
def test_the_fused_emissions_are_the_plain_ones(dim, dtype):
    generator = torch.Generator().manual_seed(dim)
    x = torch.randn(2, dim, 10_007, generator=generator, dtype=dtype)
    factor = torch.randn(3, 2, dim, dim, generator=generator, dtype=torch.float64).tril()
    mean = torch.randn(3, 2, dim, 1, generator=generator, dtype=torch.float64)
    z = factor @ (x.double() - mean)
    weight = 1 / (1 + z[1].square().sum(1))
    torch.testing.assert_close(emissions.distances(x, factor, mean), z.square().sum(2))
    expected = torch.einsum("bn,bin->bi", weight, z[1]), torch.einsum("bn,bin,bjn->bij", weight, z[1], z[1])
    torch.testing.assert_close(emissions.weighted_sums(x, factor[1], mean[1], weight), expected)
