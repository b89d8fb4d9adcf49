"""Work on part of an array of components by rows, on the CPU. An accelerator takes it whole.

The array outgrows the cache at a few thousand rows, and each row then costs several times as much.
And most components of a mixture have no weight to speak of.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Shaped

from jaxbnp.numerics import platform

_BLOCK = 512
_LEAST_BLOCK = 128


def sum_blocks(function: Callable[..., PyTree], *arrays: Shaped[Array, "*_ rows"]) -> PyTree:
    """`function(*arrays)`, for a function whose results are sums over the rows."""
    if (blocks := _split(arrays)) is None:
        return function(*arrays)
    return jax.tree.map(lambda sums: sums.sum(axis=0), _each(function, blocks))


def map_blocks(
    function: Callable[..., Shaped[Array, " block"]], *arrays: Shaped[Array, "*_ rows"]
) -> Shaped[Array, " rows"]:
    """`function(*arrays)`, for a function that gives a value for each row by itself."""
    blocks = _split(arrays)
    return function(*arrays) if blocks is None else _each(function, blocks).ravel()


def on_leading(
    function: Callable[[int], PyTree], needed: Int[Array, ""], leads: tuple[int, ...], size: int
) -> PyTree:
    """`function(lead)` for the first of `leads` that is at least `needed`, or else for `size`.

    Each lead adds to the time of compiling, so those that would save little are left out.
    """
    leads = tuple(lead for lead in leads if lead < 0.7 * size and platform.on_cpu())
    branches = [functools.partial(function, lead) for lead in (*leads, size)]
    return jax.lax.switch(sum((needed > lead).astype(jnp.int32) for lead in leads), branches)


def _each(function: Callable[..., PyTree], blocks: list[Array]) -> Any:
    return jax.lax.map(lambda own: function(*own), blocks)


def _split(arrays: tuple[Array, ...]) -> list[Array] | None:
    rows = arrays[0].shape[-1]
    size = math.gcd(rows, _BLOCK)
    if rows <= _BLOCK or size < _LEAST_BLOCK or not platform.on_cpu():
        return None
    return [jnp.moveaxis(jnp.reshape(a, (*a.shape[:-1], -1, size)), -2, 0) for a in arrays]
