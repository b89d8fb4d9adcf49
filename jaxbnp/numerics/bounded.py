"""`jax.jit` for a process that lives long.

JAX keeps a function's programs, one for each shape, for as long as the function lives. Each holds
dozens of memory mappings, of which Linux allows a process 65,530. Here every program has a function
of its own, so dropping that frees it, and the user's programs are left alone.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

MOST_PROGRAMS = 96


def bounded_jit(static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function whose first `static` arguments are hashable, and the rest arrays."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*args: Any) -> Any:
            leaves, structure = jax.tree.flatten(args[static:])
            shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
            return _program(function, args[:static], structure, shapes)(*args[static:])

        return call

    return decorate


@functools.lru_cache(maxsize=MOST_PROGRAMS)
def _program(function: Callable[..., Any], static: tuple, *_signature: Any) -> Callable[..., Any]:
    def own(*arrays: Any) -> Any:
        return function(*static, *arrays)

    own.__name__ = function.__name__
    return jax.jit(own)
