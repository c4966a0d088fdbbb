"""Feed-forward baselines: the perceptron of Furui et al. (2024), and the two on RMS of Furui et al. (2021)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import AllSeconds, stacked
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_number
from seizure_lightning.models.sequence import SequenceClassifier


class MLP(SequenceClassifier):
    """One hidden layer of ReLUs on a single row."""

    name = "mlp"

    def __init__(self, shape: Sequence[int], hidden: int = 64, **training: Any) -> None:
        super().__init__(shape, **training)
        self.require_axes(1, "smm")
        require_number("model.hidden", hidden, 1, whole=True)
        self.layers = nn.Sequential(nn.Linear(self.t_l * shape[0], hidden), nn.ReLU(), nn.Linear(hidden, 2))

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x.flatten(1))


class RMSMLP(MLP):
    """The same, trained on all seconds as they come, not on a balanced draw."""

    name = "rms_mlp"

    def stages(self) -> Sequence[Stage]:
        return [Stage(AllSeconds(self.sampling.batch_size), self.epochs)]


class LLR(SequenceClassifier):
    """Linear logistic regression with an L2 penalty of inverse strength `c`, fitted by L-BFGS on all seconds."""

    name = "llr"

    def __init__(self, shape: Sequence[int], c: float = 1.0) -> None:
        super().__init__(shape)
        self.require_axes(1, "rms")
        require_number("model.c", c, 1e-12)
        self.linear = nn.Linear(shape[0], 1)

    @torch.no_grad()
    def prepare(self, train: Sequence[Series], seed: int) -> None:
        from sklearn.linear_model import LogisticRegression

        rows, seizure = stacked(train, seed)
        self.fit_scaling(rows)
        fit = LogisticRegression(C=self.hparams["c"], max_iter=1000).fit(
            (rows - self.mean.cpu()) / self.std.cpu(), seizure
        )
        self.linear.weight.copy_(torch.from_numpy(fit.coef_))
        self.linear.bias.copy_(torch.from_numpy(fit.intercept_))

    def stages(self) -> Sequence[Stage]:
        return []

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.pad(self.linear(x.flatten(1)), (1, 0))
