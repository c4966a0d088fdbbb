"""The support vector machine of Furui et al. (2024): fitted by scikit-learn, kept and run as tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_number
from seizure_lightning.models.sequence import SequenceClassifier


class SVM(SequenceClassifier):
    """A Gaussian kernel exp(-gamma ‖x - x′‖²). The score is the logistic function of the margin, not a probability."""

    name = "svm"
    support: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(self, shape: Sequence[int], gamma: float = 0.5, c: float = 1.0) -> None:
        super().__init__(shape)
        self.require_axes(1, "smm")
        require_number("model.gamma", gamma, 1e-12)
        require_number("model.c", c, 1e-12)
        for name, size in [("support", (0, shape[0])), ("weights", (0, 1)), ("bias", (1,))]:
            self.register_buffer(name, torch.zeros(size, dtype=torch.float64))

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        from sklearn.svm import SVC

        x, y = self.sampling.draw(train, seed)
        self.fit_scaling(rows := x.flatten(0, 1))
        fit = SVC(C=self.hparams["c"], gamma=self.hparams["gamma"]).fit((rows - self.mean.cpu()) / self.std.cpu(), y)
        arrays = fit.support_vectors_, fit.dual_coef_.T, fit.intercept_
        self.support, self.weights, self.bias = (torch.tensor(array, device=self.device) for array in arrays)

    def stages(self) -> Sequence[Stage]:
        return []

    def forward(self, x: Tensor) -> Tensor:
        kernel = torch.cdist(x.flatten(1).double(), self.support).square().mul(-self.hparams["gamma"]).exp()
        return nn.functional.pad(kernel @ self.weights + self.bias, (1, 0))
