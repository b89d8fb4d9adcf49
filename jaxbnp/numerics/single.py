"""Single-precision pieces of the forces that drive Hamiltonian steps.

A force may be approximate, since the exact density decides acceptance. These are shaped for the
CPU, where a product with a vector is several times quicker than a reduction or a thin matrix.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxbnp.numerics.blocks import sum_blocks

_Terms = Float[Array, "components rows"]

_POWER = 8
_MOST_LOG = 80.0  # of a float32, with room for a sum
_MOST_VECTORS = 32


def single(tree: PyTree) -> PyTree:
    """Every float array in float32."""
    return jax.tree.map(lambda a: jnp.asarray(a, "float32" if a.dtype.kind == "f" else None), tree)


def shares(logits: _Terms, mask: Float[Array, " rows"]) -> _Terms:
    """The softmax over components, times the mask. A row with no logit above -600 gets zeros.

    Taking out each row's largest logit would double the cost. Eighth roots of the weights need no
    such shift, and once normalised they can be raised to the power again.
    """
    ones = jnp.ones(len(logits), logits.dtype)
    roots = jnp.exp((logits / _POWER).clip(-_MOST_LOG, _MOST_LOG))
    mean = ones @ roots / len(logits)
    # The floor keeps the products that follow from being slow subnormal numbers.
    weights = jnp.maximum(roots * (1 / mean)[None], 0.01) ** _POWER
    return weights * (jnp.where(mean > jnp.exp(3 - _MOST_LOG), mask, 0) / (ones @ weights))[None]


def project(
    terms: _Terms, features: Float[Array, "features rows"]
) -> Float[Array, "components features"]:
    """`terms @ features.T`."""
    if len(features) > _MOST_VECTORS:
        return terms @ features.T
    return jnp.stack([terms @ feature for feature in features], axis=1)


def gated_gradient(
    gate: Float[Array, "components gate_features"],
    line: Float[Array, "components line_features"],
    height: Float[Array, "components 1"],
    gate_features: Float[Array, "gate_features rows"],
    line_features: Float[Array, "line_features rows"],
    mask: Float[Array, " rows"],
) -> tuple[Array, Array, Array]:
    """The gradient, in its first three arguments, of a gated mixture's log-likelihood.

    The log gates are `gate @ gate_features`, the standardised residuals `line @ line_features`, and
    `height` is minus the log of the noise's standard deviation.
    """

    def sums(of_gate: Array, of_line: Array, mask: Array) -> tuple[Array, Array, Array]:
        gates, residuals = gate @ of_gate, line @ of_line
        after = shares(gates + height - 0.5 * residuals**2, mask)
        by_gate = project(after - shares(gates, mask), of_gate)
        return by_gate, -project(after * residuals, of_line), (after @ mask)[:, None]

    return sum_blocks(sums, gate_features, line_features, mask)
