import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gridcim import InputError, error_metrics


@st.composite
def pairs(draw):
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    measured = generator.uniform(5, 1100, draw(st.integers(3, 400)))
    noise = generator.normal(draw(st.floats(-200, 200)), draw(st.floats(1, 200)), len(measured))
    return measured.round(draw(st.integers(-1, 3))), (measured + noise).round()


@given(pairs())
def test_metrics_agree_with_scipy_and_numpy(pair):
    measured, estimated = pair
    found, error = error_metrics(*pair), estimated - measured
    assert found["ksi"] == pytest.approx(stats.wasserstein_distance(*pair))
    assert found["corr"] == pytest.approx(stats.pearsonr(*pair).statistic)
    assert found["rmbd"] == pytest.approx(100 * (estimated.sum() / measured.sum() - 1), abs=1e-9)
    assert found["rmsd"] == pytest.approx(np.linalg.norm(error) / np.sqrt(len(error)))
    assert found["rmad"] == pytest.approx(100 * np.linalg.norm(error, 1) / measured.sum())
    assert found["r2"] == pytest.approx(1 - error @ error / (len(error) * measured.var()))
    rejected = stats.ks_2samp(*pair, method="asymp").statistic > 1.63 / np.sqrt(len(error))
    assert (found["over"] > 0) == rejected


@given(pairs(), st.floats(0.001, 1000))
def test_relative_metrics_have_no_unit_and_no_order(pair, factor):
    found = error_metrics(*pair)
    other = error_metrics(pair[0][::-1] * factor, pair[1][::-1] * factor)
    for key in ("rmbd", "rmad", "rrmsd", "r2", "corr", "rksi", "rover"):
        assert other[key] == pytest.approx(found[key], abs=1e-6)
    assert abs(found["mbd"]) - 1e-9 <= found["ksi"] <= found["mad"] + 1e-9 <= found["rmsd"] + 2e-9


def test_over_of_two_samples_that_do_not_overlap():
    # D is 1 over the whole range of 100, and Vc is 1.63 / 10.
    found = error_metrics(np.full(100, 200), np.full(100, 300))
    assert (found["ksi"], found["over"]) == pytest.approx((100, 83.7))
    assert (found["rksi"], found["rover"]) == pytest.approx((100 / 0.163, 83.7 / 0.163))
    assert np.isnan([found["corr"], found["r2"]]).all()


def test_unknown_values_are_left_out_in_pairs():
    found = error_metrics([100, np.nan, 300, 500], [110, 900, np.nan, 530])
    assert (found["n"], found["mean"], found["mbd"]) == (2, 300, 20)
    assert error_metrics([np.nan], [1])["n"] == 0
    with pytest.raises(InputError, match="paired"):
        error_metrics([1, 2], [1])
