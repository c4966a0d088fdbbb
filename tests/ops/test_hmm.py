import itertools

import numpy as np
import pytest
import torch
from helpers import fake_cuda, needs_gpu
from hmmlearn import _hmmc
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import seizure_lightning as sl
from seizure_lightning.ops import hmm

CYCLE = torch.tensor([[1 - 1e-5, 1e-5, 0], [0, 1 - 1e-4, 1e-4], [2e-5, 0, 1 - 2e-5]], dtype=torch.float64)


@pytest.fixture(scope="module", autouse=True, params=["torch", "kernel"])
def form(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hmm, "_LEAST_FOR_KERNEL", 0 if request.param == "kernel" else np.inf)
        yield


def problem(seed, time, states=3, spread=1.0, forbid=True):
    generator = torch.Generator().manual_seed(seed)
    initial, transition, emission = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in [(states,), (states, states), (time, states)]
    )
    if forbid and states > 1:
        initial[-1] = transition[0, -1] = transition[1, 0] = -torch.inf
    return initial, transition, emission * spread  # not normalised: nothing may rely on that


def enumerate_paths(initial, transition, emission):
    paths = torch.tensor(list(itertools.product(range(len(initial)), repeat=len(emission))))
    logs = initial[paths[:, 0]] + transition[paths[:, :-1], paths[:, 1:]].sum(1) + emission.gather(1, paths.T).sum(0)
    posterior = torch.einsum("p,ptk->tk", logs.softmax(0), torch.eye(len(initial)).double()[paths])
    return posterior, logs.logsumexp(0), paths[logs.argmax()], logs.max()


@given(st.integers(0, 99), st.integers(1, 9), st.integers(1, 3), st.sampled_from([1, 3000]), st.sampled_from([1, 99]))
def test_every_output_matches_the_enumeration_of_paths(seed, time, states, spread, columns):
    inputs = problem(seed, time, states, spread)
    posterior, likelihood, path, best = enumerate_paths(*inputs)
    with pytest.MonkeyPatch.context() as patch:  # every mix of blocks, pieces and tree
        patch.setitem(hmm._COLUMNS, "cpu", columns)
        patch.setattr(hmm, "_LONGEST_BLOCK", 3)
        torch.testing.assert_close(tuple(sl.forward_backward(*inputs)), (posterior, likelihood))
        torch.testing.assert_close(tuple(sl.viterbi(*inputs)), (path, best))
        known = [enumerate_paths(*inputs[:2], inputs[2][: t + 1])[0][-1] for t in range(time)]
        torch.testing.assert_close(sl.forward_filter(*inputs).posterior, torch.stack(known))


@pytest.mark.parametrize("spread", [1, 300])
def test_a_long_sequence_matches_hmmlearn(spread):
    initial, emission = np.array([1.0, 0, 0]), problem(0, 200_003, spread=spread)[2]
    likelihood, forward = _hmmc.forward_log(initial, CYCLE.numpy(), emission.numpy())
    backward = _hmmc.backward_log(initial, CYCLE.numpy(), emission.numpy())
    inputs = torch.from_numpy(initial).log(), CYCLE.log(), emission
    out = sl.forward_backward(*inputs)
    np.testing.assert_allclose(out.posterior, softmax(forward + backward, 1), atol=1e-6)
    assert float(out.log_likelihood) == pytest.approx(likelihood, rel=1e-11)
    np.testing.assert_array_equal(
        sl.viterbi(*inputs).states, _hmmc.viterbi(initial, CYCLE.numpy(), emission.numpy())[1]
    )
    single = sl.forward_backward(*(tensor.float() for tensor in inputs)).posterior
    assert single.dtype == torch.float32
    assert (single - out.posterior).abs().max() < 1e-3


@pytest.mark.parametrize("columns", [4, 9999])
def test_a_batch_of_lengths_is_each_sequence_alone(columns, monkeypatch):
    monkeypatch.setitem(hmm._COLUMNS, "cpu", columns)
    lengths, problems = [37, 1, 20], [problem(seed, 37) for seed in range(3)]
    initial, transition, emission = map(torch.stack, zip(*problems))
    emission[2, 20:] = torch.nan
    for function, beyond in [(sl.forward_backward, 0), (sl.forward_filter, 0), (sl.viterbi, -1)]:
        values, totals = function(initial, transition, emission, lengths)
        for i, length in enumerate(lengths):
            alone = function(initial[i], transition[i], emission[i, :length])
            torch.testing.assert_close((values[i, :length], totals[i]), tuple(alone))
            assert (values[i, length:] == beyond).all()


@pytest.mark.parametrize("forbid,columns", [(False, 99), (True, 99), (True, 1)])
@pytest.mark.parametrize("function", [sl.forward_backward, sl.forward_filter])
def test_gradients(function, forbid, columns, monkeypatch):
    monkeypatch.setitem(hmm._COLUMNS, "cpu", columns)
    initial, transition, emission = problem(1, 10, forbid=forbid)
    inputs = [tensor.requires_grad_() for tensor in (initial, transition, emission.view(2, 5, 3))]
    assert torch.autograd.gradcheck(lambda *x: tuple(function(*x, torch.tensor([5, 3]))), inputs)


def test_the_likelihoods_gradient_is_the_posterior_however_far_apart_the_emissions():
    inputs = [tensor.requires_grad_() for tensor in problem(2, 500, spread=5000)]
    out = sl.forward_backward(*inputs)
    out.log_likelihood.backward()
    torch.testing.assert_close(inputs[2].grad, out.posterior)
    assert all(tensor.grad.isfinite().all() for tensor in inputs)


@pytest.mark.parametrize("states,spread", [(3, 1), (3, 40), (3, 3000), (7, 40)])
@pytest.mark.parametrize("function", [sl.forward_backward, sl.forward_filter])
def test_log_posteriors_are_the_same_with_and_without_gradients(function, states, spread):
    initial, transition, emission = problem(3, 2001, states, spread)
    expected = function(initial, transition, emission.clone().requires_grad_(), log=True)
    torch.testing.assert_close(function(initial, transition, emission, log=True), expected, rtol=1e-10, atol=1e-8)


def test_a_nan_emission_is_not_taken_for_an_unlikely_one():
    initial, transition, emission = problem(0, 50)
    emission[20, 1] = torch.nan
    out = sl.forward_backward(initial, transition, emission)
    assert out.log_likelihood.isnan()
    assert out.posterior.isnan().all()


def test_it_works_under_vmap_and_forward_derivatives():
    initial, transition, emission = problem(0, 6)

    def likelihood(emission):
        return sl.forward_backward(initial, transition, emission).log_likelihood

    posterior = sl.forward_backward(initial, transition, emission).posterior
    torch.testing.assert_close(torch.func.jacfwd(likelihood)(emission), posterior)


def test_an_impossible_sequence_says_so():
    emission = torch.tensor([[0, -torch.inf, -torch.inf], [-torch.inf, -torch.inf, 0]])
    out = sl.forward_backward(torch.zeros(3), CYCLE.log(), emission)
    assert out.log_likelihood == -torch.inf
    assert out.posterior.isnan().all()


def test_wrong_shapes_and_lengths_are_refused():
    initial, transition, emission = problem(0, 5)
    with pytest.raises(sl.InputError, match="time, states"):
        sl.forward_backward(initial, transition, emission.T)
    with pytest.raises(sl.InputError, match="from 1 to 5"):
        sl.forward_backward(initial, transition, emission, [6])


@pytest.mark.parametrize("function", [sl.forward_backward, sl.forward_filter, sl.viterbi])
def test_it_stays_on_the_gpu_and_never_waits_for_it(function, monkeypatch):
    monkeypatch.setitem(hmm._COLUMNS, "cuda", 2)
    with fake_cuda() as empty:
        assert all(
            part.is_cuda for part in function(empty(3), empty(3, 3), empty(2, 15, 3), empty(2, dtype=torch.long))
        )


@needs_gpu
def test_cuda_agrees_with_the_cpu():
    inputs = problem(0, 100_000, spread=100)
    on_gpu = sl.forward_backward(*(tensor.cuda() for tensor in inputs))
    torch.testing.assert_close(tuple(on_gpu), tuple(sl.forward_backward(*inputs)), check_device=False)
