import itertools

import numpy as np
import pytest
import torch
from helpers import fake_cuda

from seizure_lightning.models.rllgmn import RLLGMN


@pytest.mark.parametrize("steps,states,components", [(1, 1, 1), (15, 2, 1), (6, 3, 2)])
def test_the_network_is_the_normalised_recursion(steps, states, components):
    torch.manual_seed(0)
    model = RLLGMN([2], states, components, t_l=steps).double()
    torch.nn.init.normal_(model.network.weight, std=0.3)
    x = torch.randn(steps, 2, dtype=torch.float64)
    weights = np.vstack([model.network.weight.detach(), np.zeros(6)]).reshape(2, states, states, components, 6)
    alpha = np.ones((2, states))
    for row in x.tolist():
        expanded = [1, *row, *(a * b for a, b in itertools.combinations_with_replacement(row, 2))]
        alpha = np.einsum("cj,cjkm->ck", alpha, np.exp(weights @ expanded))
        alpha /= alpha.sum()
    assert model.probability(x[None]).item() == pytest.approx(alpha[1].sum())


def test_the_papers_setting_has_42_weights_and_survives_outliers():
    model = RLLGMN([2], t_l=15)
    assert sum(parameter.numel() for parameter in model.parameters()) == 42
    assert model.encode(torch.full((20, 2), 1e6)).isfinite().all()


def test_scoring_stays_on_the_gpu():
    with fake_cuda() as empty, torch.device("cuda"), torch.no_grad():
        assert RLLGMN([2], t_l=15).encode(empty(40, 2)).device.type == "cuda"


@pytest.mark.parametrize("seed", range(3))
def test_the_fast_form_is_the_plain_one(seed):
    torch.manual_seed(seed)
    network = RLLGMN([3], states=seed + 1, components=2).network.double()
    torch.nn.init.normal_(network.weight, std=0.5)
    x = torch.randn(4, 7, 3, dtype=torch.float64)
    torch.testing.assert_close(network(x).softmax(1), network.step_by_step(x))
