"""Pieces of the float32 gradients of a mixture's log-likelihood, which drive Hamiltonian steps.

Such a gradient may be approximate, since the exact density decides acceptance. On the CPU a product
with a vector is several times quicker than a reduction or a thin matrix. An accelerator has to
store the factors of a product, whereas it computes the terms of a reduction as it adds them up.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxbnp.backend import hardware, switch
from jaxbnp.backend.blocks import on_leading, sum_blocks
from jaxbnp.backend.reductions import softmaxes, sums, thin_product

_Terms = Float[Array, "components rows"]
_Features = Float[Array, "features rows"]
_Mask = Float[Array, " rows"]

_ROOT = 8  # roots of the weights stay within float32's range for logits down to -600
_MOST_LOG = 80.0  # of a float32, with room for a sum
_LEAST_LOG = -37.0  # keeps the products that follow from being slow subnormal numbers
_POWER_OF_TWO = (0.077908, 0.226237, 0.695774, 0.999928)  # a least-squares cubic on [0, 1]
_MOST_VECTORS = 32  # features, beyond which one matrix product is quicker than many vector ones
_LEADING = 6  # components, which are always kept and against which the others are judged


def as_float32(tree: PyTree) -> PyTree:
    """Every float array in float32."""
    return jax.tree.map(lambda a: jnp.asarray(a, "float32" if a.dtype.kind == "f" else None), tree)


def shares(mask: _Mask, *logits: _Terms) -> list[_Terms]:
    """The softmax over components of each array, times the mask."""
    if switch.tuned_for_cpu():
        return [_quick_shares(each, mask) for each in logits]
    return [each * mask[None] for each in softmaxes(*logits)]


def _quick_shares(logits: _Terms, mask: _Mask) -> _Terms:
    """`shares` on the CPU. A row with no logit above -600 gets zeros.

    Finding each row's largest logit would double the cost. A crude sum of eighth roots of the
    weights gives a shift that is near enough. It reads the bits of floats, and so counts on the
    compiler to round each step as it is written.
    """
    ones = jnp.ones(len(logits), logits.dtype)
    roots = _whole_power(_clipped(logits / _ROOT, -_MOST_LOG) / math.log(2))
    level = jnp.log(ones @ roots / len(logits))
    weights = _exp(_clipped(logits - _ROOT * level[None], _LEAST_LOG))
    return weights * (jnp.where(level > 3 - _MOST_LOG, mask, 0) / (ones @ weights))[None]


def _clipped(logs: _Terms, least: float) -> _Terms:
    """Quicker than `clip`, which looks out for NaN."""
    logs = jnp.where(logs > least, logs, least)
    return jnp.where(logs < _MOST_LOG, logs, _MOST_LOG)


def _whole_power(power: _Terms) -> _Terms:
    """2 to the nearest whole power. Adding 2^23 rounds the biased exponent into the lowest bits."""
    bits = (power.astype(jnp.float32) + (2**23 + 127)).view(jnp.int32)
    return (bits << 23).view(jnp.float32)


def _exp(logs: _Terms) -> _Terms:
    """For a float32 it is good to one part in 10,000, and takes half the usual time."""
    if logs.dtype != jnp.float32:
        return jnp.exp(logs)
    power = logs / math.log(2)
    whole = jnp.floor(power)
    rest, (a, b, c, d) = power - whole, _POWER_OF_TWO
    return _whole_power(whole) * (((a * rest + b) * rest + c) * rest + d)


def project(*pairs: tuple[_Terms, _Features]) -> list[Float[Array, "components features"]]:
    """`terms @ features.T` for each pair. An accelerator makes one pass for them all."""
    if max(len(features) for _, features in pairs) > _MOST_VECTORS:
        return [terms @ features.T for terms, features in pairs]
    if hardware.on_cpu():
        return [jnp.stack([terms @ row for row in rows], axis=1) for terms, rows in pairs]
    totals = iter(sums([terms * row[None] for terms, rows in pairs for row in rows], axis=1))
    return [jnp.stack([next(totals) for _ in rows], axis=1) for _, rows in pairs]


class Gated(NamedTuple):
    """A gated mixture whose log gates are `gate @ gate_features`, and whose standardised residuals
    are `line @ line_features`. `height` is minus the log of the noise's standard deviation."""

    gate: Float[Array, "components gate_features"]
    line: Float[Array, "components line_features"]
    height: Float[Array, "components 1"]

    def first(self, count: int) -> "Gated":
        return Gated(*(field[:count] for field in self))

    def logits(self, of_gate: _Features, of_line: _Features) -> tuple[_Terms, _Terms, _Terms]:
        """The log gates, those plus the log densities of the response, and the residuals."""
        gates, residuals = thin_product(self.gate, of_gate), thin_product(self.line, of_line)
        return gates, gates + self.height - 0.5 * residuals**2, residuals


def gated_gradient(
    mixture: Gated,
    rows: tuple[_Features, _Features, _Mask],
    needed: Callable[[_Features, _Features, _Mask], Int[Array, ""]],
    leads: tuple[int, ...],
) -> Gated:
    """The gradient of the log-likelihood of `rows`: the gates' features, the lines' and a mask.

    `needed` says how many components matter to some rows. The rest may be skipped: see
    `on_leading`.
    """
    size = len(mixture.gate)

    def of_block(of_gate: _Features, of_line: _Features, mask: _Mask) -> Gated:
        def of_leading(lead: int) -> Gated:
            gates, joint, residuals = mixture.first(lead).logits(of_gate, of_line)
            before, after = shares(mask, gates, joint)
            totals = project(
                (after - before, of_gate), (-after * residuals, of_line), (after, mask[None])
            )
            return Gated(*(jnp.pad(total, ((0, size - lead), (0, 0))) for total in totals))

        return on_leading(of_leading, needed(of_gate, of_line, mask), leads, size)

    return sum_blocks(of_block, *rows)


def count_heavy(
    mixture: Gated,
    peaks: Float[Array, " components"],
    of_gate: _Features,
    of_line: _Features,
    mask: _Mask,
) -> Int[Array, ""]:
    """How many components come before those that could not take one row's worth from the first few.

    `peaks` holds the largest value of each log gate.
    """

    def reach(logits: _Terms) -> Float[Array, ""]:
        """A bound on the log of the rows' worth that a further, flat logit of zero would take."""
        best = functools.reduce(jnp.maximum, logits)
        bound = jnp.log(jnp.exp(-best.clip(min=-_MOST_LOG)) @ mask)
        return jnp.where(bound < _MOST_LOG - 1, bound, jnp.inf)  # a clipped row may be far lower

    gates, joint, _ = mixture.first(_LEADING).logits(of_gate, of_line)
    light = peaks + jnp.maximum(reach(gates), reach(joint) + mixture.height[:, 0]) < 0
    return jnp.where(light, 0, 1 + jnp.arange(len(peaks))).max()
