"""The two compiled programs of a run: one starts chains and one advances them.

Seeds, the numbers in a prior, and the lengths of warm-up and thinning are arguments, so that only
new shapes compile anew.
"""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from jaxbnp.backend import compiler, hardware
from jaxbnp.data.design import Data
from jaxbnp.errors import InputError
from jaxbnp.inference.sampling.chain_layout import ChainLayout
from jaxbnp.inference.sampling.starts import STARTS, start
from jaxbnp.kernels.base import Clock, Info, Kernel, Params, State
from jaxbnp.layers.wrapper import adopted
from jaxbnp.models.base import Model

CHUNK = 50  # the most draws that one call keeps on the CPU
# Kept in memory: enough for one `auto`. Each holds a thousand or more memory mappings.
MOST_SAMPLERS = 18

_Count = Int[Array, ""]
_WIDTH = "width"  # the name of the axis that `vmap` adds
_LOOKING_UP = threading.RLock()


class Programs(NamedTuple):
    """The compiled programs. Each takes and returns arrays with a leading axis of chains."""

    start: Callable[..., State]  # (chains, seed, data, warmup)
    advance: Callable[..., tuple[State, Params, Info]]  # (chains, state, seed, data, draws, thin)
    state: State  # its shapes
    everywhere: Any  # where the data goes
    rows: int  # the most draws that one call keeps
    model: Model | None = None  # whose leaves, the numbers in its prior, are arguments

    def placed(self, data: Data) -> tuple[Data, Model]:
        """The argument `data` of both programs."""
        with jax.enable_x64(True):
            return jax.device_put((data, self.model), self.everywhere)


def resolve(model: Model, sampler: str | Kernel) -> Kernel:
    """The kernel that `sampler` names, the same object each time so that its code is reused."""
    if not isinstance(sampler, str) and not callable(sampler):
        raise InputError(f'sampler must be "auto", "gibbs" or a Sweep, not {sampler!r}.')
    with _LOOKING_UP:
        return _kernel(model, sampler)


@functools.lru_cache(maxsize=64)
def _kernel(model: Model, sampler: str | Kernel) -> Kernel:
    return model.sweep(sampler) if isinstance(sampler, str) else adopted(model, sampler)


def compiled(
    model: Model, sampler: str | Kernel, data: Data, layout: ChainLayout, stacked: bool = False
) -> Programs:
    """The programs for this model, sampler and shape of data, compiled once and then reused.

    With `stacked`, each chain has separate data, shaped like these.
    """
    kernel = resolve(model, sampler)
    front = (len(layout.groups[0]),) * stacked
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(front + np.shape(a), a.dtype), data)
    number = jax.ShapeDtypeStruct((), np.float64, weak_type=True)  # so that float32 stays so
    leaves, structure = jax.tree.flatten((shapes, jax.tree.map(lambda _: number, model)))
    named = isinstance(sampler, str)  # a user's kernel holds its own model, numbers and all
    key = sampler if named else kernel, structure, tuple(leaves), *layout[1:], stacked
    with _LOOKING_UP:
        lock = _lock_for(key)
    with lock:  # threads that want the same programs wait for the first to build them
        return _compile(*key)._replace(model=model)


@functools.lru_cache(maxsize=64)
def _lock_for(key: tuple) -> threading.Lock:
    return threading.Lock()


def sweep_once(kernel: Kernel, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
    """Make one sweep and advance the clock.

    The sweep's key depends on the iteration alone, so chunks and pauses cannot change the draws.
    """
    iteration, warmup = state.clock
    state, info = kernel(jax.random.fold_in(key, iteration), state, data)
    return state._replace(clock=Clock(iteration + 1, warmup)), dict(info or {})


def log_densities(model: Model, params: Params, data: Data) -> Info:
    """What a run keeps beside each draw: its `log_likelihood`, `log_prior` and log posterior."""
    likelihood, prior = model.log_likelihood(params, data).sum(), model.log_prior(params, data)
    usual = type(model).log_density is Model.log_density  # XLA would repeat the likelihood
    posterior = prior + likelihood if usual else model.log_density(params, data)
    return {"log_likelihood": likelihood, "log_prior": prior, "lp": posterior}


def batched(
    sampler: str | Kernel,
    width: int,
    mesh: Mesh | None = None,
    stacked: bool = False,
) -> tuple[Any, Any]:
    """The two programs before they compile, for `width` chains on each device of `mesh`."""

    def posed(data: Data, model: Model) -> tuple[Model, Kernel, Data]:
        return model, model.sweep(sampler) if isinstance(sampler, str) else sampler, data

    def begin(chain: _Count, seed: _Count, data: tuple, warmup: _Count) -> State:
        return start(*posed(*data), _chain_keys(seed, chain % STARTS)[0], warmup)

    def advance(chain: _Count, state: State, seed: _Count, data: tuple, *counts: _Count) -> tuple:
        if width > 1:
            # All have the same clock. Given one each, a `cond` on it would run every branch.
            state = state._replace(clock=jax.lax.pmax(state.clock, _WIDTH))
        return _advance(*posed(*data), _chain_keys(seed, chain)[1], state, *counts)

    return (
        _across(begin, (True, False, (stacked, False), False), width, mesh),
        _across(advance, (True, True, False, (stacked, False), False, False), width, mesh),
    )


@functools.lru_cache(maxsize=MOST_SAMPLERS)
def _compile(
    sampler: str | Kernel,
    structure: Any,
    shapes: tuple,
    devices: tuple,
    width: int,
    on_cpu: bool,
    stacked: bool,
) -> Programs:
    """Compile both programs. `structure` and `shapes` describe the pair (data, model)."""
    mesh = Mesh(np.array(devices), ("chains",)) if len(devices) > 1 else None
    data = jax.tree.unflatten(structure, shapes)
    everywhere = devices[0]
    if mesh is not None:
        everywhere = None if stacked else NamedSharding(mesh, PartitionSpec())
    count = jax.ShapeDtypeStruct((), np.int64)
    chains = jax.ShapeDtypeStruct((len(devices) * width,), np.int64)
    # The first program compiles while the second is traced.
    with compiler.tracing(devices[0]), ThreadPoolExecutor(1) as pool:
        begin, advance = batched(sampler, width, mesh, stacked)
        first = begin.lower(chains, count, data, count)
        starting = pool.submit(compiler.build, first, compiler.Effort.RUN_ONCE, devices[0])
        state = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), first.out_info)
        second = advance.lower(chains, state, count, data, count, count)
        advancing = compiler.build(second, compiler.Effort.for_sweep(width * data[0].y.shape[-1]))
        return Programs(starting.result(), advancing, state, everywhere, _rows())


def _rows() -> int:
    """The most draws that one call keeps: on an accelerator one, so that it holds no empty row."""
    return CHUNK if hardware.on_cpu() else 1


def _chain_keys(seed: _Count, chain: _Count) -> PRNGKeyArray:
    """A chain's two keys: one for its start and one for its sweeps."""
    return jax.random.split(jax.random.fold_in(jax.random.key(seed), chain))


def _across(function: Callable[..., PyTree], mapped: tuple, width: int, mesh: Mesh | None) -> Any:
    """Map the marked arguments over chains. A lone chain avoids `vmap`, which slows loops."""

    def first(marked: bool, part: PyTree) -> PyTree:
        return jax.tree.map(lambda a: a[0], part) if marked else part

    @functools.wraps(function)
    def on_device(*args: Any) -> PyTree:
        if width > 1:
            axes = jax.tree.map(lambda marked: 0 if marked else None, mapped)
            return jax.vmap(function, axes, axis_name=_WIDTH)(*args)
        result = function(*jax.tree.map(first, mapped, args))
        return jax.tree.map(lambda a: jnp.asarray(a)[None], result)

    if mesh is None:
        return jax.jit(on_device)
    split = PartitionSpec("chains")
    specs = jax.tree.map(lambda marked: split if marked else PartitionSpec(), mapped)
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return jax.jit(sharded, out_shardings=NamedSharding(mesh, split))


def _advance(
    model: Model,
    kernel: Kernel,
    data: Data,
    key: PRNGKeyArray,
    state: State,
    draws: _Count,
    thin: _Count,
) -> tuple[State, Params, Info]:
    """Keep `draws` draws, `thin` sweeps apart, in the first rows of the buffers."""
    # Under jit, asking for the shapes of these and then calling them traces each only once.
    sweep = jax.jit(lambda state: sweep_once(kernel, key, state, data))

    @jax.jit
    def record(params: Params) -> tuple[Params, Info]:
        return model.record(params, data), log_densities(model, params, data)

    def zeros(shapes: PyTree, *front: int) -> PyTree:
        return jax.tree.map(lambda a: jnp.zeros((*front, *a.shape), a.dtype), shapes)

    no_info = zeros(jax.eval_shape(sweep, state)[1])
    params_shape, totals_shape = jax.eval_shape(record, state.params)
    buffers = zeros((params_shape, no_info | totals_shape), _rows())

    def keep(row: _Count, carry: tuple[State, PyTree]) -> tuple[State, PyTree]:
        state, buffers = carry
        state, info = jax.lax.fori_loop(0, thin, lambda _, last: sweep(last[0]), (state, no_info))
        params, totals = record(state.params)
        kept = (params, info | totals)
        return state, jax.tree.map(lambda rows, new: rows.at[row].set(new), buffers, kept)

    state, (params, stats) = jax.lax.fori_loop(0, draws, keep, (state, buffers))
    return state, params, stats
