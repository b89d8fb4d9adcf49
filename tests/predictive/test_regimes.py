"""Regimes, from partitions whose labels switch and from fitted mixtures."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from scipy.stats import entropy

import jaxbnp
from jaxbnp.numerics import partitions
from tests.known import Regressions, autoregression

LENGTH = 272  # that of Old Faithful, so that these fits share its compiled sampler


def noisy_copies(truth, seed, flipped=0.1):
    rng = np.random.default_rng(seed)
    strays = rng.integers(5, size=(60, len(truth)))
    draws = np.where(rng.random(strays.shape) < flipped, strays, truth)
    return np.array([rng.permutation(5)[draw] for draw in draws])


def variation_of_information(first, second):
    def of(labels):
        return entropy(np.unique(labels, return_counts=True)[1])

    return 2 * of(10 * first + second) - of(first) - of(second)


@pytest.mark.quick
@given(st.integers(1, 4), st.integers(0, 1000))
def test_the_truth_is_found_among_noisy_copies_with_switched_labels(groups, seed):
    truth = np.repeat(np.arange(groups), np.arange(30, 30 - 5 * groups, -5))
    found = partitions.central_partition(draws := noisy_copies(truth, seed))
    np.testing.assert_array_equal(found, truth)
    chances = partitions.group_probabilities(found, draws)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_array_equal(chances.argmax(axis=1), truth)


def test_no_partition_of_a_few_items_has_a_lower_expected_loss():
    draws = noisy_copies(np.array([0, 0, 0, 1, 1, 2]), 0, flipped=0.25)[:20]

    def loss(partition):
        return np.mean([variation_of_information(np.array(partition), draw) for draw in draws])

    every = ((0, *rest) for rest in itertools.product(range(3), repeat=5))
    assert loss(partitions.central_partition(draws)) == pytest.approx(min(map(loss, every)))


def test_old_faithful_has_short_waits_and_long_ones(faithful_fit, faithful):
    regimes, waits = faithful_fit.regimes(), faithful[1:]
    chances, table = regimes.probabilities, regimes.summary()
    assert (len(regimes), regimes.tiles) == (2, False)
    assert chances.index.equals(waits.index)
    assert (chances[1][waits < 60] > 0.5).all()
    assert (chances[2][waits > 76] > 0.5).all()
    short = waits[waits < 67]
    for name, value in {"share": len(short) / len(waits), "value": short.mean()}.items():
        assert table.loc[1, f"{name}_lower"] < value < table.loc[1, f"{name}_upper"]
    np.testing.assert_allclose(regimes.n_components().sum(), 1)
    np.testing.assert_array_equal(faithful_fit.to_arviz()["regimes"]["probability"], chances)
    for kind, label in {"series": "waiting", "scatter": "at t", "components": "prob"}.items():
        assert label in regimes.plot(Figure().subplots(), kind=kind).get_ylabel()


def test_a_linear_process_has_one_regime_with_its_line_and_noise():
    y = 100 + 3 * autoregression(LENGTH, slope=0.6)
    [row] = jaxbnp.fit(jaxbnp.DensityAR(), y).regimes().summary(prob=0.999).to_dict("records")
    for name, value in {"slope[lag 1]": 0.6, "intercept": 40, "noise": 3}.items():
        assert row[f"{name}_lower"] < value < row[f"{name}_upper"]


@pytest.mark.filterwarnings("ignore::jaxbnp.ConvergenceWarning")
def test_components_that_tile_a_curve_are_called_no_regimes():
    y = [0.3]
    for error in np.random.default_rng(0).normal(0, 0.04, LENGTH):
        y.append(1 - 1.7 * min(y[-1] ** 2, 1.1) + error)
    regimes = jaxbnp.fit(jaxbnp.DensityAR(), y, thin=1).regimes()
    assert regimes.tiles
    assert "only tile a curve" in repr(regimes)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
@pytest.mark.parametrize("name", ["DensityAR", "LocalAR", "TanhAR"])
def test_regimes_are_found_inside_a_structure(name):
    rng, times = np.random.default_rng(0), np.arange(240)
    high = rng.random(len(times)) < 0.3
    y = 20 + 5 * np.sin(np.pi * times / 6) + 4 * high + rng.normal(0, 0.4, len(times))
    structure = jaxbnp.Structure(trend=False, season=12)
    regimes = jaxbnp.fit(getattr(jaxbnp, name)(), y, structure=structure, thin=1).regimes()
    assert len(regimes) == 2
    assert ((regimes.probabilities[2] > 0.5) == high[1:]).mean() > 0.95
    np.testing.assert_allclose(regimes.n_components().sum(), 1)


def test_a_model_with_no_count_of_components_has_no_regimes():
    with pytest.raises(jaxbnp.InputError, match="no regimes"):
        jaxbnp.fit(Regressions(), autoregression()).regimes()
