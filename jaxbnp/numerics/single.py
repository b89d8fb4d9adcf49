"""Single-precision pieces of the forces that drive Hamiltonian steps.

A force may be approximate, since the exact density decides acceptance. These are shaped for the
CPU, where a product with a vector is several times quicker than a reduction or a thin matrix.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxbnp.numerics import platform
from jaxbnp.numerics.blocks import sum_blocks

_Terms = Float[Array, "components rows"]

_POWER = 8
_MOST_LOG = 80.0  # of a float32, with room for a sum
_MOST_VECTORS = 32
_LEADS = (8, 12, 18)  # each adds to the time of compiling
_WITNESSES = 6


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
    peaks: Float[Array, " components"] | None = None,
) -> tuple[Array, Array, Array]:
    """The gradient, in its first three arguments, of a gated mixture's log-likelihood.

    The log gates are `gate @ gate_features`, the standardised residuals `line @ line_features`, and
    `height` is minus the log of the noise's standard deviation. Given `peaks`, the largest value of
    each log gate, the CPU skips the trailing components that are too light to matter.
    """

    def logits(lead: int, of_gate: Array, of_line: Array) -> tuple[_Terms, _Terms, _Terms]:
        gates, residuals = gate[:lead] @ of_gate, line[:lead] @ of_line
        return gates, gates + height[:lead] - 0.5 * residuals**2, residuals

    def sums(lead: int, of_gate: Array, of_line: Array, mask: Array) -> tuple[Array, ...]:
        gates, joint, residuals = logits(lead, of_gate, of_line)
        after = shares(joint, mask)
        by_gate = project(after - shares(gates, mask), of_gate)
        totals = by_gate, -project(after * residuals, of_line), (after @ mask)[:, None]
        return tuple(jnp.pad(total, ((0, len(gate) - lead), (0, 0))) for total in totals)

    leads = [lead for lead in _LEADS if lead < 0.7 * len(gate)] + [len(gate)]

    def of_block(*rows: Array) -> tuple[Array, ...]:
        if peaks is None or len(leads) == 1 or not platform.on_cpu():
            return sums(len(gate), *rows)
        gates, joint, _ = logits(_WITNESSES, *rows[:2])
        reach = jnp.maximum(_reach(gates, rows[2]), _reach(joint, rows[2]) + height[:, 0])
        needed = jnp.where(peaks + reach < 0, 0, jnp.arange(len(gate))).max()
        branch = sum((needed >= lead).astype(jnp.int32) for lead in leads[:-1])
        return jax.lax.switch(branch, [functools.partial(sums, lead) for lead in leads], *rows)

    return sum_blocks(of_block, gate_features, line_features, mask)


def _reach(logits: _Terms, mask: Float[Array, " rows"]) -> Float[Array, ""]:
    """A bound on the log of the rows' worth that a further, flat logit of zero would take."""
    best = functools.reduce(jnp.maximum, logits)
    return jnp.log(jnp.exp(-best.clip(min=-_MOST_LOG)) @ mask)
