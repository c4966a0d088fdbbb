"""The support vector machine of Furui et al. (2024): fitted by scikit-learn, then kept and run as tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.stage import Stage
from seizure_lightning.errors import require_positive
from seizure_lightning.models.sequence import SequenceClassifier


class SVM(SequenceClassifier):
    """An SVM with the kernel exp(-gamma ‖x - x′‖²). Its score is the logistic function of the margin, no probability.

    Args:
        shape: (features,).
        gamma: The kernel's inverse width, for standardised features.
        c: The penalty on a margin's violation.
    """

    name = "svm"
    support: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(self, shape: Sequence[int], gamma: float = 0.5, c: float = 1.0) -> None:
        super().__init__(shape)
        self.require_axes(1, "smm")
        require_positive("model.gamma", gamma)
        require_positive("model.c", c)
        self.gamma = gamma
        self.c = c
        self.register_buffer("support", torch.zeros(0, shape[0], dtype=torch.float64))
        self.register_buffer("weights", torch.zeros(0, 1, dtype=torch.float64))
        self.register_buffer("bias", torch.zeros(1, dtype=torch.float64))

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits the scaling and the SVM to a balanced draw of rows."""
        from sklearn.svm import SVC

        sequences, labels = self.sampling.draw(train, seed)
        rows = sequences.flatten(0, 1)
        self.fit_scaling(rows)
        machine = SVC(C=self.c, gamma=self.gamma).fit((rows - self.mean.cpu()) / self.std.cpu(), labels)
        self.support = torch.tensor(machine.support_vectors_, device=self.device)
        self.weights = torch.tensor(machine.dual_coef_.T, device=self.device)
        self.bias = torch.tensor(machine.intercept_, device=self.device)

    def stages(self) -> Sequence[Stage]:
        """Returns no stage, since `prepare` does all."""
        return []

    def forward(self, x: Tensor) -> Tensor:
        """Returns logits (batch, 2) of standardised rows (batch, 1, features): zero, and the margin."""
        distances = torch.cdist(x.flatten(1).double(), self.support)
        kernel = torch.exp(-self.gamma * distances.square())
        return nn.functional.pad(kernel @ self.weights + self.bias, (1, 0))
