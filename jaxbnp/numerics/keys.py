"""Random keys that compile quickly.

A sweep makes dozens of small draws. On the CPU each use of JAX's default generator compiles to a
loop of its own, which is slow to compile and to run. These keys use SplitMix64
(Steele, Lea and Flood 2014), a counter-based hash that fuses into its consumer. They work with
`jax.random`, except `poisson`, and need 64-bit mode.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl
from jaxtyping import Array, ArrayLike, PRNGKeyArray, UInt32, UInt64

_WORD = np.uint64
_GOLDEN = _WORD(0x9E3779B97F4A7C15)


def make_key(seed: ArrayLike) -> PRNGKeyArray:
    return jax.random.key(seed, impl=_implementation())


def _mix(z: UInt64[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    z = (z ^ (z >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return z ^ (z >> _WORD(31))


def _stream(key: UInt32[Array, "2"], position: UInt64[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    high, low = key.astype(_WORD)
    start = _mix((high << _WORD(32) | low) + _GOLDEN)
    return _mix(start + position * _GOLDEN)


def _positions(shape: tuple[int, ...]) -> UInt64[Array, "*shape"]:
    return jax.lax.iota(_WORD, math.prod(shape)).reshape(shape)


def _as_key(z: UInt64[Array, "*shape"]) -> UInt32[Array, "*shape 2"]:
    return jnp.stack([(z >> _WORD(32)).astype(np.uint32), z.astype(np.uint32)], axis=-1)


@functools.cache
def _implementation() -> Any:
    return define_prng_impl(
        key_shape=(2,),
        seed=lambda seed: _as_key(seed.astype(_WORD)),
        split=lambda key, shape: _as_key(_stream(key, _positions(shape))),
        fold_in=lambda key, number: _as_key(_stream(key, jnp.asarray(number, _WORD))),
        random_bits=lambda key, bits, shape: _stream(key, _positions(shape)).astype(f"uint{bits}"),
        name="splitmix64",
        tag="splitmix",
    )
