import numpy as np
import torch
from helpers import series_of
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from seizure_lightning.data.sampling import BalancedSequences
from seizure_lightning.models.mlp import LLR
from seizure_lightning.models.svm import SVM

SEIZURE = np.arange(300) % 100 < 30
SERIES = series_of(np.random.default_rng(0).normal(3 + SEIZURE[:, None], [1, 2], (300, 2)), SEIZURE)
ROWS = SERIES.rows.read(0, 300)


def test_the_svms_tensors_give_scikit_learns_margin():
    model = SVM([2])
    model.prepare([SERIES], 0)
    x, y = BalancedSequences(1).draw([SERIES], 0)
    margin = (
        SVC(gamma=0.5).fit((x[:, 0] - model.mean) / model.std, y).decision_function((ROWS - model.mean) / model.std)
    )
    np.testing.assert_allclose(model.timeline(SERIES).scores, torch.tensor(margin).sigmoid(), atol=1e-6)


def test_llr_is_logistic_regression():
    model = LLR([2])
    model.prepare([SERIES], 0)
    expected = make_pipeline(StandardScaler(), LogisticRegression()).fit(ROWS, SEIZURE).predict_proba(ROWS)[:, 1]
    np.testing.assert_allclose(model.timeline(SERIES).scores, expected, atol=1e-3)
