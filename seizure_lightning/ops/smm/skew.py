"""The skewed SMM: x = μ + wβ + √w z, with z Gaussian and w inverse-gamma (McNeil, Frey and Embrechts, 2005).

Let y and b be x - μ and β whitened by the scale, with Δ = yᵀy and λ = (ν + D)/2. The log density is then the
Student-t's, plus yᵀb, plus h = log E[exp(-a/G)] for a = (ν + Δ) bᵀb / 4 and G ~ Gamma(λ). That is a Bessel function
K, written so that it is 0 at β = 0.

EM crawls here, because at a large ν the mean and the skew can nearly stand in for each other. So a quasi-Newton
method climbs from the symmetric fit, in coordinates that part those two.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.ops import lbfgs, student
from seizure_lightning.ops.linalg import whitening
from seizure_lightning.ops.precision import full_precision
from seizure_lightning.ops.smm.derivatives import Sliding
from seizure_lightning.ops.smm.result import Flag, SkewedFit, SMMFit
from seizure_lightning.ops.smm.sliding import fit_windows, spare_bytes
from seizure_lightning.ops.smm.solver import Settings

_KNOTS = {torch.float32: 40, torch.float64: 64}  # values of log a at which h is computed, for each window
_NODES = 80  # of the quadrature over log G
_GAIN = 100.0  # the climb ends when a step promises less than this many times tol², in nats a sample
_FLOAT32_TOL = 1e-3  # the finest `tol` for which each sample's terms may be in float32
_MEDIAN_SAMPLES = 128  # at least so many of a window give the medians for its centre
_OFF_THE_BOUND = 0.01  # the least √(1/ν - 1/`NU_MAX`) to start from, since the gradient vanishes at 0


def _trend(order: Tensor, a: Tensor) -> Tensor:
    """Returns the part of `bessel_terms` that grows like √a, which no short table could follow."""
    bend = (order.square() + 4 * a).sqrt()
    return torch.stack([-4 * a / (bend + order), -2 * a / bend, torch.zeros_like(a)], dim=1)


def _by_quadrature(order: Tensor, a: Tensor) -> Tensor:
    """Returns `bessel_terms` less their `_trend`, shaped (n, 3, knots), for λ (n, 1) and a (n, knots)."""
    u = torch.linspace(-4.5, 3, _NODES, dtype=a.dtype, device=a.device)
    bend = (order.square() + 4 * a).sqrt().unsqueeze(2)
    order = order.unsqueeze(2)
    log_g = ((order + bend) / 2).log() + u.sinh() / bend.sqrt()  # dense at the integrand's peak
    g = log_g.exp()
    pull = a.unsqueeze(2) / g
    log_terms = order * log_g - g - pull + (u.cosh() * (u[1] - u[0])).log() - bend.log() / 2 - order.lgamma()
    shares = log_terms.softmax(2)
    slopes = [-(shares * pull).sum(2), (shares * (log_g - order.digamma())).sum(2)]
    return torch.stack([log_terms.logsumexp(2), *slopes], dim=1) - _trend(order.squeeze(2), a)


def bessel_terms(order: Tensor, log_a: Tensor) -> Tensor:
    """Returns h, ∂h/∂log a and ∂h/∂λ, shaped (n, 3, samples), for λ (n, 1) and log a (n, samples).

    They are smooth in log a, so cubics through a table serve all samples.
    """
    count = _KNOTS[log_a.dtype]
    lowest = log_a.amin(1, keepdim=True)
    spacing = (log_a.amax(1, keepdim=True) - lowest + 1e-6) / (count - 3)
    knots = torch.arange(-1, count - 1, device=log_a.device)
    table = _by_quadrature(order, (lowest + spacing * knots).double().exp()).to(log_a.dtype)
    before, at, after, beyond = table.unfold(2, 4, 1).unbind(3)
    cubic = (beyond - before) / 6 + (at - after) / 2
    square = (before + after) / 2 - at
    place = ((log_a - lowest) / spacing).nan_to_num(0, 0, 0).unsqueeze(1)
    knot = place.long().clamp(0, count - 4)
    part = place - knot
    total = cubic.gather(2, knot.expand(-1, 3, -1))
    for coefficient in (square, after - at - square - cubic, at):
        total = torch.addcmul(coefficient.gather(2, knot.expand(-1, 3, -1)), total, part)
    return total + _trend(order.to(log_a.dtype), log_a.exp())


class _Parameters(NamedTuple):
    """The model for samples z that the symmetric fit has whitened: y = `factor` z - `shift`, and b is `skew`."""

    factor: Tensor  # (n, D, D), lower triangular
    shift: Tensor  # (n, D, 1)
    skew: Tensor  # (n, D, 1)
    root: Tensor  # (n, 1, 1), √(1/ν - 1/`NU_MAX`)

    @property
    def nu(self) -> Tensor:
        return (1 / (self.root.square() + 1 / student.NU_MAX)).clamp(min=student.NU_MIN)


class _Problem:
    """The negative log-likelihood of whitened windows, in coordinates where it is about round near their start at 0."""

    def __init__(self, z: Tensor, kept: Tensor, nu: Tensor, is_held: bool) -> None:
        self._z = z
        self._mean_z = z.mean(2, keepdim=True).double()
        self._kept = kept.unsqueeze(2)
        self._dim = self._kept.sum(1, keepdim=True).double()
        nu = nu.view(-1, 1, 1)
        k = nu + self._dim
        distance = z.square().sum(1, keepdim=True).double()
        weight = k / (nu + distance)

        def variance(gain: Tensor) -> Tensor:
            """Returns that of a score which is `gain` times the sample."""
            return (gain.square() * distance).mean(2, keepdim=True) / self._dim

        # The mean's score is weight × z and the skew's z. Moving the mean back by `_offset` × skew parts them.
        self._offset = variance(weight.sqrt()) / variance(weight)
        self._mean_unit = variance(weight).rsqrt()
        self._skew_unit = variance(1 - self._offset * weight).rsqrt()
        self._root_unit = (k * (k + 2) / (2 * nu * self._dim * (self._dim + 2))).sqrt() * (not is_held)
        self._first_root = (1 / nu - 1 / student.NU_MAX).clamp(min=0 if is_held else _OFF_THE_BOUND**2).sqrt()
        self.start = nu.new_zeros(len(z), z.shape[1] * (z.shape[1] + 2) + 2)

    def parameters(self, windows: Tensor, point: Tensor) -> _Parameters:
        """Returns the model that a point stands for."""
        channels = self._z.shape[1]
        matrix, mean, skew, root, length = point.unsqueeze(2).split([channels**2, channels, channels, 1, 1], dim=1)
        matrix = matrix.view(-1, channels, channels)
        factor = matrix.tril(-1) + torch.diag_embed((matrix.diagonal(dim1=1, dim2=2) / math.sqrt(2)).exp())
        # Far outliers fix the skew's direction but not its length, which so gets a coordinate of its own.
        skew = skew * self._skew_unit[windows] * length.exp()
        shift = mean * self._mean_unit[windows] - self._offset[windows] * skew
        return _Parameters(factor, shift, skew, self._first_root[windows] + root * self._root_unit[windows])

    def __call__(self, windows: Tensor, point: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the mean negative log-likelihood and its gradient."""
        z = self._z if len(windows) == len(self._z) else self._z[windows]
        dim = self._dim[windows]
        model = self.parameters(windows, point)
        factor, shift, b, root = model
        nu = model.nu
        order = (nu + dim) / 2
        diagonal = factor.diagonal(dim1=1, dim2=2).unsqueeze(2)

        def mean(values: Tensor) -> Tensor:
            return values.mean(2, keepdim=True).double()

        y = torch.baddbmm(-shift.to(z), factor.to(z), z)
        t = torch.linalg.vecdot(y, y, dim=1).unsqueeze(1) / nu.to(z)
        log_reach = t.log1p()
        gamma = b.square().sum(1, keepdim=True) + 1e-30
        log_a = log_reach + (nu * gamma / 4).log().to(z)
        h, of_log_a, of_order = bessel_terms(order.squeeze(2), log_a.squeeze(1)).split(1, 1)
        mean_log = mean(log_reach)
        mean_z = self._mean_z[windows]
        mean_y = factor @ mean_z - shift
        symmetric = student.log_density(mean_log, nu, dim, -2 * diagonal.log().sum(1, keepdim=True))
        value = symmetric + b.mT @ mean_y + mean(h)

        weight = (order.to(z) - of_log_a) / (1 + t) * (2 / nu).to(z)  # the E-step's E[1/w]
        weighted = y.mul_(weight)
        of_y = b - mean(weighted)
        of_factor = b @ mean_z.mT - weighted @ z.mT / z.shape[2]
        of_diagonal = (of_factor.diagonal(dim1=1, dim2=2).unsqueeze(2) * diagonal + self._kept[windows]) / math.sqrt(2)
        of_b = mean_y + 2 * mean(of_log_a) / gamma * b + self._offset[windows] * of_y
        of_nu = (order.digamma() - (nu / 2).digamma() - mean_log + 1 - mean(weight) + mean(of_order)) / 2
        gradient = [
            of_factor.tril(-1) + torch.diag_embed(of_diagonal.squeeze(2)),
            -of_y * self._mean_unit[windows],
            of_b * self._skew_unit[windows] * point[:, -1:, None].exp(),
            of_nu * (nu > student.NU_MIN) * -2 * root * nu.square() * self._root_unit[windows],
            b.mT @ of_b,
        ]
        return -value.flatten(), -torch.cat([part.flatten(1) for part in gradient], dim=1)


def _climb(x: Tensor, windows: Tensor, fit: SkewedFit, settings: Settings) -> None:
    """Replaces the symmetric fits of some windows, with the samples `x` (windows, D, samples), where skew gains."""
    forward, back, kept = whitening(fit.scale[windows], fit.rank[windows])
    z = (forward @ x).to(torch.float32 if settings.tol >= _FLOAT32_TOL else torch.float64)
    problem = _Problem(z, kept, fit.nu[windows], settings.nu > 0)
    best = lbfgs.minimise(problem, problem.start, _GAIN * settings.tol**2, settings.max_iter)
    model = problem.parameters(torch.arange(len(x), device=x.device), best.point)
    log_volume = back.square().sum(1).masked_fill(~kept, 1).log().sum(1) / 2
    log_likelihood = -x.shape[2] * (best.value + log_volume)
    root = torch.linalg.solve_triangular(model.factor, back, upper=False, left=False)

    gains = log_likelihood > fit.log_likelihood[windows]
    found = [
        model.nu.flatten(),
        root @ root.mT,
        log_likelihood,
        (root @ model.skew)[..., 0],
        (root @ model.shift)[..., 0],
    ]
    for field, values in zip([fit.nu, fit.scale, fit.log_likelihood, fit.skew, fit.mean], found):
        field[windows[gains]] = values[gains]
    fit.converged[windows] = best.converged
    fit.flag[windows] = torch.where(best.converged, Flag.OK, Flag.UNCONVERGED)
    fit.iterations[windows] += best.evaluations


def _centre(x: Tensor) -> Tensor:
    """Returns a centre (windows, D, 1) of samples (windows, D, samples) that no outlier drags along.

    It is a weighted mean, so the centred samples keep their rank, as they would not about each channel's median.
    """
    spacing = max(1, x.shape[2] // _MEDIAN_SAMPLES)
    distance = (x - x[..., ::spacing].median(2, keepdim=True).values).square_().sum(1, keepdim=True)
    weight = 1 / (distance + distance[..., ::spacing].median(2, keepdim=True).values).clamp(min=1e-300)
    return (x @ (weight / weight.sum(2, keepdim=True)).mT).nan_to_num(0, 0, 0)


def fit_skewed(x: Tensor, window: int, stride: int, settings: Settings, chunk: int, backend: str) -> SkewedFit:
    """Returns the skewed fits of the windows of `x` in float64, each from the symmetric fit about its centre."""
    *batch, channels, samples = x.shape
    sliding = Sliding(x.reshape(-1, channels, samples).contiguous(), window, stride)
    blocks = sliding.blocks()
    bytes_for_window = window * (96 * channels + 400) + 100 * _KNOTS[torch.float64] * _NODES
    chunk = chunk or max(1, spare_bytes(x.device) // (bytes_for_window))
    parts = []
    for windows in torch.arange(len(sliding.signals) * sliding.windows, device=x.device).split(chunk):
        centred = blocks.select(windows).gather().double()
        centre = _centre(centred)
        centred -= centre
        symmetric = fit_windows(centred.to(x.dtype), window, window, settings, 0, backend, is_exact=True)
        flat = SMMFit(*(field.flatten(0, 1) for field in symmetric))
        zeros = 0 * flat.scale.diagonal(dim1=1, dim2=2)  # and NaN where there is no fit
        fit = SkewedFit(*flat, skew=zeros, mean=zeros.clone())
        if len(fitted := flat.converged.nonzero().flatten()) > 0:
            with full_precision(x.device):
                _climb(centred[fitted], fitted, fit, settings)
        parts.append(fit._replace(mean=fit.mean + centre.squeeze(2)))
    return SkewedFit(*(torch.cat(field).view(*batch, sliding.windows, *field[0].shape[1:]) for field in zip(*parts)))
