import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import seizure_lightning as sl

#: The checks that do not feed it a table of two axes.
CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_mixin_order",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_get_params_invariance",
    "check_set_params",
]


def epochs(count=6, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 4, 500)) / np.sqrt(rng.chisquare(4, (count, 1, 500)) / 4)


@pytest.mark.parametrize("check", CHECKS)
def test_scikit_learns_checks(check):
    getattr(estimator_checks, check)("SMMCovariances", sl.SMMCovariances())


@pytest.mark.parametrize("unit", [1, 1e-6], ids=["µV", "V"])
def test_it_is_pyriemanns_student_t_estimator_at_a_fixed_nu(unit):
    x = epochs() + 50
    # Its weights are those of complex signals, so its ν is twice the real Student-t's.
    expected = Covariances("stu", nu=10, tol=1e-10, n_iter_max=1000).transform(x)
    np.testing.assert_allclose(sl.SMMCovariances(nu=5, tol=1e-8).fit_transform(x * unit) / unit**2, expected, atol=1e-5)


def test_an_epoch_does_not_depend_on_the_others_and_keeps_its_type():
    x = epochs().astype(np.float32)
    together = sl.SMMCovariances().fit_transform(x)
    assert together.dtype == np.float32
    np.testing.assert_allclose(sl.SMMCovariances().transform(x[3:4])[0], together[3], atol=2e-3)


def test_it_classifies_in_a_pipeline_where_artefacts_spoil_the_sample_covariance():
    x = epochs(40)
    labels = np.arange(40) % 2
    x[labels == 1, 0] *= 1.4
    x[..., :3] *= 100
    robust, plain = (
        cross_val_score(make_pipeline(one, MDM()), x, labels).mean()
        for one in (sl.SMMCovariances(assume_centered=True), Covariances())
    )
    assert robust > 0.95
    assert plain < 0.8


@pytest.mark.parametrize(("spoilt", "cause"), [(np.nan, "NaN"), (0, "epochs 2 are flat")])
def test_an_epoch_without_eeg_is_refused(spoilt, cause):
    x = epochs()
    x[2] = spoilt
    with pytest.raises(ValueError, match=cause):
        sl.SMMCovariances().fit_transform(x)
