import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from jaxbnp import Mixture

pytestmark = pytest.mark.quick
quantile = jax.jit(Mixture.quantile)


def random_mixture(seed):
    """Weights, places and widths that differ by many orders of magnitude."""
    rng = np.random.default_rng(seed)
    means = rng.normal(size=6) * 10.0 ** rng.integers(-2, 5, 6)
    return Mixture.from_logits(rng.normal(-1e4, 8, 6), means, 10.0 ** rng.uniform(-3, 4, 6))


@given(st.integers(0, 10**6), st.floats(1e-6, 1 - 1e-6))
def test_quantiles_invert_the_cdf(seed, q):
    with jax.enable_x64(True):
        mixture = random_mixture(seed)
        assert float(mixture.cdf(quantile(mixture, q))) == pytest.approx(q, abs=1e-8)


@given(st.integers(0, 10**6))
def test_density_cdf_and_moments_match_scipy(seed):
    with jax.enable_x64(True):
        mixture = random_mixture(seed)
        log_weights, means, scales = map(np.asarray, mixture)
        weights, normals, at = np.exp(log_weights), stats.norm(means, scales), means[0] + scales[0]
        assert weights.sum() == pytest.approx(1)
        assert np.exp(mixture.logpdf(at)) == pytest.approx(weights @ normals.pdf(at))
        assert float(mixture.cdf(at)) == pytest.approx(weights @ normals.cdf(at))
        assert float(mixture.mean()) == pytest.approx(weights @ means)
