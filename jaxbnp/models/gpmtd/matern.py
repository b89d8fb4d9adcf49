"""Gaussian processes of unit variance on one input each, at a cost linear in the number of rows.

A process is a linear map from standard normal *innovations* to a function. `Matern` and
`SquaredExponential` have the same methods, which work on all the functions at once. Each row is
owned by at most one function, and is observed as that function times its `loading` and the row's
`factor`, plus standard normal noise. An `owner` of -1 is none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxbnp.backend import hardware
from jaxbnp.backend.fused import fused
from jaxbnp.models.gpmtd import kalman

_KEPT = 192  # numbers kept of each Matérn function: its states at the knots
_REACH = 4.0  # of the outermost knots beyond the data, in ranges of the data

_PerFunction = Float[Array, " functions"]
_Owner = Int[Array, " rows"]
Factor = Float[Array, " rows"] | float


class Inputs(NamedTuple):
    """Where each function is needed: at the rows, and at the knots where it is kept.

    The ranks say where these stand when sorted together. Rows of padding come last.
    """

    x: Float[Array, "functions rows"]
    knots: Float[Array, "functions knots"]
    rank: Int[Array, "functions rows"]
    knot_rank: Int[Array, "functions knots"]


class Evidence(NamedTuple):
    """log det W, and C' W⁻¹ C for columns C, where W is the covariance of a function's own rows."""

    log_det: _PerFunction
    gram: Float[Array, "functions columns columns"]


def sort_ranks(
    x: Float[np.ndarray, "functions rows"], knots: Float[np.ndarray, "functions knots"]
) -> tuple[Int[np.ndarray, "functions rows"], Int[np.ndarray, "functions knots"]]:
    """The `rank` and `knot_rank` of `Inputs`."""
    order = np.argsort(np.concatenate([x, knots], axis=1), axis=1, kind="stable")
    ranks = np.argsort(order, axis=1).astype(np.int32)
    return ranks[:, : x.shape[1]], ranks[:, x.shape[1] :]


@dataclass(frozen=True)
class Matern:
    """The Matérn process of smoothness `states` - 1/2, exactly, by Kalman recursions."""

    states: int = 3

    def place_knots(self, x: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " knots"]:
        """Three quarters lie among the data, on every distinct value if they are few enough. The
        rest reach beyond it in growing steps."""
        outer = _KEPT // self.states // 8
        inner, distinct = 6 * outer, np.unique(x)
        if len(distinct) > inner:
            distinct = distinct[np.linspace(0, len(distinct) - 1, inner // 2).round().astype(int)]
        knots = distinct if len(distinct) > 1 else distinct + np.array([0.0, 1.0])
        while len(knots) < inner:
            widest = np.argmax(np.diff(knots))
            knots = np.insert(knots, widest + 1, knots[widest : widest + 2].mean())
        beyond = np.ptp(knots) * np.geomspace(2 / inner, _REACH, outer)
        return np.concatenate([knots[0] - beyond[::-1], knots, knots[-1] + beyond])

    def innovation_shape(self, inputs: Inputs) -> tuple[int, ...]:
        return len(inputs.x), self.states, inputs.x.shape[1] + inputs.knots.shape[1]

    def evidence(
        self,
        inputs: Inputs,
        owner: _Owner,
        columns: Float[Array, "columns rows"],
        loading: _PerFunction,
        length: _PerFunction,
        factor: Factor = 1.0,
    ) -> Evidence:
        """One pass over the rows serves every function: it takes them function by function."""
        order = _order_by_owner(inputs, owner)
        loadings = (loading[owner] * factor)[order]
        owner, columns = owner[order], columns[:, order]
        x = inputs.x[owner, order]
        continues = owner == jnp.pad(owner[:-1], (1, 0), constant_values=-2)
        gaps = jnp.diff(x, prepend=x[:1]) * self._rate(length)[owner]
        gaps = jnp.where(continues & (owner >= 0), gaps, kalman.FAR)
        white, variances = kalman.whiten(gaps, loadings, columns, self.states)
        size = len(columns)
        terms = jnp.concatenate(
            [jnp.log(variances)[None], (white[:, None] * white[None]).reshape(size**2, -1)]
        )
        # A scatter of this shape takes the CPU longer than all the rest of the sweep.
        sums = jax.nn.one_hot(owner, len(length), dtype=terms.dtype, axis=0) @ terms.T
        return Evidence(sums[:, 0], sums[:, 1:].reshape(-1, size, size))

    def condition(
        self,
        key: PRNGKeyArray,
        innovations: Float[Array, "functions states points"],
        inputs: Inputs,
        owner: _Owner,
        values: Float[Array, " rows"],
        loading: _PerFunction,
        length: _PerFunction,
        factor: Factor = 1.0,
    ) -> Float[Array, "functions states points"]:
        """Turn a prior draw of the innovations into a draw given each function's own values."""
        gaps = self._gaps(inputs, length)
        values = values + jax.random.normal(key, values.shape, values.dtype)

        def condition(function: Array, prior: Array) -> Array:
            observed = jnp.stack([jnp.full_like(values, loading[function]) * factor, values])
            observed = jnp.where((owner == function)[None], observed, 0.0)
            blank = jnp.zeros((2, prior.shape[1]), values.dtype)
            loadings, targets = blank.at[:, inputs.rank[function]].set(observed)
            return kalman.condition(gaps[function], loadings, targets, prior)

        return update_some(condition, innovations, in_use(owner, len(length)))

    def realise(
        self,
        innovations: Float[Array, "functions states points"],
        inputs: Inputs,
        length: _PerFunction,
    ) -> tuple[Float[Array, "functions rows"], Float[Array, "functions states knots"]]:
        """Each function at every row, and what `evaluate` needs of it."""
        functions, states, points = innovations.shape
        flat = innovations.swapaxes(0, 1).reshape(states, -1)
        path = kalman.path(self._gaps(inputs, length).ravel(), flat)
        path = path.reshape(states, functions, points)
        function = jnp.arange(functions)[:, None]
        return path[0, function, inputs.rank], path[:, function, inputs.knot_rank].swapaxes(0, 1)

    def evaluate(
        self,
        kept: Float[Array, "functions states knots"],
        knots: Float[Array, "functions knots"],
        length: _PerFunction,
        x: Float[Array, "functions points"],
    ) -> tuple[Float[Array, "functions points"], Float[Array, "functions points"]]:
        """The mean and variance of each function at `x`, given its states at the knots."""
        function, last = jnp.arange(len(knots))[:, None], knots.shape[1] - 1
        passed = (knots[:, None, :] <= x[:, :, None]).sum(axis=-1, dtype=jnp.int32)
        left, right = jnp.maximum(passed - 1, 0), jnp.minimum(passed, last)
        rate = self._rate(length)[:, None]
        from_left = jnp.where(passed > 0, (x - knots[function, left]) * rate, kalman.FAR)
        to_right = jnp.where(passed <= last, (knots[function, right] - x) * rate, kalman.FAR)
        states = kept.swapaxes(0, 1).astype(x.dtype)
        return kalman.bridge(
            states[:, function, left], states[:, function, right], from_left, to_right
        )

    def _rate(self, length: _PerFunction) -> _PerFunction:
        """The factor from a distance in x to a `gap` of the Kalman recursions."""
        return math.sqrt(2 * self.states - 1) / length

    def _gaps(self, inputs: Inputs, length: _PerFunction) -> Float[Array, "functions points"]:
        """The steps through the sorted rows and knots of each function."""
        x = jnp.concatenate([inputs.x, inputs.knots], axis=1)
        ranks = jnp.concatenate([inputs.rank, inputs.knot_rank], axis=1)
        x = jnp.zeros_like(x).at[jnp.arange(len(x))[:, None], ranks].set(x, unique_indices=True)
        gaps = jnp.diff(x, axis=1) * self._rate(length)[:, None]
        return jnp.pad(gaps, ((0, 0), (1, 0)), constant_values=kalman.FAR)


def in_use(owner: _Owner, functions: int) -> Bool[Array, " functions"]:
    """Which functions own at least one row."""
    return jnp.zeros(functions, bool).at[owner].max(owner >= 0)


def update_some(
    update: Callable[[Array, Array], Array], rows: Array, chosen: Bool[Array, " functions"]
) -> Array:
    """Replace each chosen row by `update(index, row)`, on the CPU at no cost for the others."""
    if not hardware.on_cpu():
        updated = jax.vmap(update)(jnp.arange(len(rows)), rows)
        return jnp.where(jnp.expand_dims(chosen, range(1, rows.ndim)), updated, rows)

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, left = carry
        index = left.argmax()
        return rows.at[index].set(update(index, rows[index])), left.at[index].set(False)

    return jax.lax.while_loop(lambda carry: carry[1].any(), step, (rows, chosen))[0]


def _order_by_owner(inputs: Inputs, owner: _Owner) -> _Owner:
    """The rows by owner and then by its input, without a sort. Rows with no owner come last."""
    rows = jnp.arange(len(owner), dtype=jnp.int32)
    points = len(owner) + inputs.knots.shape[1]
    size = len(inputs.x) * points
    cells = jnp.where(owner >= 0, owner * points + inputs.rank[owner, rows], size + rows)
    taken = jnp.zeros(size + len(owner), jnp.int32).at[cells].set(1, unique_indices=True)
    before = _count_before(taken) if hardware.on_cpu() else jnp.cumsum(taken) - taken
    return jnp.zeros_like(rows).at[before[cells]].set(rows, unique_indices=True)


@fused
def _count_before(flags: Int[Array, " size"]) -> Int[Array, " size"]:
    """On the CPU this loop is many times quicker than `cumsum`."""
    return jax.lax.scan(lambda total, flag: (total + flag, total), jnp.int32(0), flags)[1]
