"""`SMMCovariances`: the core op as a transformer of scikit-learn, in the shapes that pyRiemann uses."""

from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array

from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.ops.inputs import as_tensor
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.ops.smm.result import Flag


class SMMCovariances(TransformerMixin, BaseEstimator):
    """Estimates each epoch's covariance robustly, as the scale matrix of a multivariate Student-t.

    It learns nothing from one epoch about another. For Gaussian EEG, the scale matrix is the covariance.

    Args:
        nu: Holds the degrees of freedom at this value. By default they are fitted to each epoch.
        assume_centered: Whether to leave each channel's mean in the epoch, as one may after a high-pass.
        tol: That of `fit_smm`.
        device: "cpu", "cuda" or "auto".

    Examples:
        >>> epochs = np.random.default_rng(0).standard_t(4, (10, 8, 500))
        >>> SMMCovariances().fit_transform(epochs).shape
        (10, 8, 8)
    """

    def __init__(
        self, nu: float | None = None, assume_centered: bool = False, tol: float | None = None, device: str = "auto"
    ) -> None:
        self.nu = nu
        self.assume_centered = assume_centered
        self.tol = tol
        self.device = device

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any) -> np.ndarray:
        epochs = check_array(X, allow_nd=True, dtype=[np.float64, np.float32], estimator=self)
        if epochs.ndim != 3:
            raise InputError(f"SMMCovariances needs epochs shaped (epochs, channels, samples), not {epochs.shape}.")
        return epochs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Checks epochs (epochs, channels, samples), and returns the transformer."""
        self._checked(X)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Returns the matrices (epochs, channels, channels) of epochs (epochs, channels, samples)."""
        epochs = as_tensor(self._checked(X)).to(pick_device(self.device))
        if not self.assume_centered:
            epochs = epochs - epochs.mean(2, keepdim=True)
        fit = fit_smm(epochs, nu=self.nu, tol=self.tol)
        flags = fit.flag.flatten().cpu()
        if unusable := torch.nonzero((flags != Flag.OK) & (flags != Flag.UNCONVERGED)).flatten().tolist():
            raise InputError(f"The epochs {listing(unusable, 8)} are flat or hold a dropout. Drop them.")
        if unconverged := torch.nonzero(flags == Flag.UNCONVERGED).flatten().tolist():
            warn(f"The fits of the epochs {listing(unconverged, 8)} have not converged. Give longer epochs, or set nu.")
        return fit.scale.squeeze(1).cpu().numpy()
