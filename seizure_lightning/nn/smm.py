"""The scale mixture model as a layer, behind band-pass filters whose edges can be learned."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from seizure_lightning.errors import InputError, require_positive
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.ops.smm.screening import has_flat_part

_ORDER = 3  # of the Butterworth filters, as in Furui et al. (2024)
_LEAST_SCALE = 1e-10  # of a window's largest, which keeps the log of a dead channel finite


class SMMFeatures(nn.Module):
    """Filters signals into bands, fits the SMM to each band's windows, and returns 1/ν and the log of each scale.

    A filter has a Butterworth's gain and no delay, so it looks ahead. Its edges always stay in order, between 0 and
    the Nyquist frequency. A window that `fit_smm` would flag, before the filters or after them, gives zeros.

    Args:
        sfreq: The sampling rate in Hz.
        bands: The low and the high edge of each band in Hz, at which learning starts.
        window: The windows' length in seconds.
        learn_bands: Whether the edges have a gradient.
        stride: The seconds between two windows.

    Raises:
        InputError: If a band does not lie between 0 and the Nyquist frequency.

    Examples:
        >>> layer = SMMFeatures(200, bands=[(8, 12), (25, 79)], window=4)
        >>> tuple(layer(torch.randn(5, 19, 2000)).shape)  # 7 windows, 2 bands, and 1/ν before 19 scales
        (5, 7, 2, 20)
        >>> layer.bands.round().tolist()
        [[8.0, 12.0], [25.0, 79.0]]
    """

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Sequence[float]] = ((8, 12), (25, 79)),
        window: float = 4,
        learn_bands: bool = True,
        stride: float = 1,
    ) -> None:
        super().__init__()
        for key, value in [("sfreq", sfreq), ("window", window), ("stride", stride)]:
            require_positive(key, value)
        if not bands or not all(_is_band(band, sfreq / 2) for band in bands):
            raise InputError(
                f"bands={bands} cannot be used. Give pairs such as [[8,12],[25,40]], with rising edges between "
                f"0 and the Nyquist frequency of {sfreq / 2:g} Hz."
            )
        self.sfreq = float(sfreq)
        self.window = round(window * sfreq)
        self.stride = max(1, round(stride * sfreq))
        # On the logit scale, a step changes a frequency by about the same factor wherever it lies.
        low, high = (torch.tensor([list(band) for band in bands], dtype=torch.float64) * 2 / sfreq).logit().T
        self.centre = nn.Parameter(((low + high) / 2).float(), requires_grad=learn_bands)
        self.width = nn.Parameter(((high - low) / 2).expm1().log().float(), requires_grad=learn_bands)

    def _edges(self) -> Tensor:
        half = softplus(self.width)
        return self.sfreq / 2 * torch.stack([self.centre - half, self.centre + half], dim=1).sigmoid()

    @property
    def bands(self) -> Tensor:
        """The low and the high edge of each band in Hz, shaped (bands, 2)."""
        return self._edges().detach()

    def filtered(self, x: Tensor) -> Tensor:
        """Returns signals (..., channels, samples) in each band, shaped (..., bands, channels, samples)."""
        samples = x.shape[-1]
        mirrored = torch.cat([x, x.flip(-1)], dim=-1)  # which has no step where it repeats
        hertz = torch.fft.rfftfreq(2 * samples, 1 / self.sfreq, device=x.device, dtype=x.dtype)[1:]
        low, high = self._edges().to(x.dtype).split(1, dim=1)
        off_band = (hertz.square() - low * high) / (hertz * (high - low))
        gain = pad((1 + off_band.clamp(-1e4, 1e4) ** (2 * _ORDER)).rsqrt(), (1, 0))
        return torch.fft.irfft(torch.fft.rfft(mirrored).unsqueeze(-3) * gain.unsqueeze(1)).narrow(-1, 0, samples)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the features (..., windows, bands, 1 + channels) of signals (..., channels, samples)."""
        x = x.to(torch.promote_types(x.dtype, torch.float32))
        is_finite = x.isfinite()
        x = torch.where(is_finite, x, 0)
        fit = fit_smm(self.filtered(x), self.window, self.stride)
        is_whole = is_finite.all(-2, keepdim=True).unfold(-1, self.window, self.stride).all(-1)
        is_whole = is_whole & ~has_flat_part(x, self.window, self.stride).unsqueeze(-2)
        usable = (fit.converged & is_whole).unsqueeze(-1)
        nu = torch.where(usable, fit.nu.unsqueeze(-1), torch.inf)
        scales = torch.where(usable, fit.scale.diagonal(dim1=-2, dim2=-1), 1)
        scales = scales.maximum(_LEAST_SCALE * scales.amax(-1, keepdim=True))
        return torch.cat([1 / nu, scales.log()], dim=-1).transpose(-3, -2)


def _is_band(band: object, nyquist: float) -> bool:
    if not isinstance(band, Sequence) or len(band) != 2 or not all(isinstance(edge, int | float) for edge in band):
        return False
    return 0 < band[0] < band[1] < nyquist
