"""Runs chains in compiled chunks, from a host loop that draws the progress bar."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxbnp.data.design import Data
from jaxbnp.errors import InputError
from jaxbnp.inference.sampling.chain_layout import ChainLayout, Devices
from jaxbnp.inference.sampling.checkpoint import Checkpoint, Chunk
from jaxbnp.inference.sampling.programs import CHUNK, compiled
from jaxbnp.inference.sampling.progress import progress_bar
from jaxbnp.kernels.base import Kernel, State
from jaxbnp.models.base import Draws, Model

_CHUNK_SECONDS = 0.25  # short enough for a lively bar and a prompt Ctrl-C
_ACCELERATOR_SECONDS = 2.0  # it idles while the host takes a chunk's draws
_SAVING_SHARE = 0.1  # the largest share of the time that goes on writing a checkpoint


class Timing(NamedTuple):
    """Wall-clock seconds."""

    compile: float
    warmup: float
    sampling: float

    @property
    def total(self) -> float:
        return self.compile + self.warmup + self.sampling


class Run(NamedTuple):
    """The result of `run_chains`, as NumPy arrays whose first axis is the chain.

    `stats` holds the kernels' info and each draw's log densities. `state` is where the chains
    ended, and `device` is the kind on which they ran, if that is known.
    """

    draws: Draws
    stats: Draws
    state: State
    timing: Timing
    device: str = ""

    def after_warming_up(self, earlier: Timing) -> "Run":
        """This run, with the time of an earlier one that served as its warm-up."""
        seconds = np.add(self.timing, (earlier.compile, earlier.warmup + earlier.sampling, 0.0))
        return self._replace(timing=Timing(*seconds.tolist()))

    def followed_by(self, later: "Run") -> "Run":
        """This run and a later run of the same chains, as one."""
        shared = self.stats.keys() & later.stats.keys()  # a saved run may lack newer statistics
        parts = [(run.draws, {name: run.stats[name] for name in shared}) for run in (self, later)]
        timing = Timing(*np.add(self.timing, later.timing).tolist())
        draws, stats = _join(parts, axis=1)
        return Run(draws, stats, later.state, timing, later.device)


def run_chains(
    model: Model,
    sampler: str | Kernel,
    data: Data | list[Data],
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    thin: int = 1,
    seed: int = 0,
    progress: bool = False,
    state: State | None = None,
    params: Draws | None = None,
    width: int | None = None,
    device: Devices = None,
    checkpoint: Checkpoint | None = None,
    label: str = "",
) -> Run:
    """Make `warmup` sweeps and then keep `draws` draws a chain, from new starts.

    `state` carries a run on instead, and `params` only replaces the starting parameters.
    `width` overrides how many chains share a `vmap` on each device. Each of a list of `data` of one
    shape gets its own `chains`, and the run has them all, one series after another.
    """
    series = data if isinstance(data, list) else [data]
    layout, stop = ChainLayout.choose(chains * len(series), width, device), threading.Event()
    saving, lock, sweeps_each = 0.0, threading.Lock(), warmup + draws * thin
    with (
        checkpoint or contextlib.nullcontext(),
        progress_bar(layout.chains * sweeps_each, progress, "compiling", " sweeps") as bar,
    ):
        began = time.perf_counter()
        # A given width may be for other batches too, which then share the program.
        stacked = (len(series) > 1 or width is not None) and len(layout.groups[0]) > 1
        programs = compiled(model, sampler, series[0], layout, stacked)
        while narrower := layout.narrowed_for(programs.advance):
            layout, stacked = narrower, stacked and len(narrower.groups[0]) > 1
            programs = compiled(model, sampler, series[0], layout, stacked)
        groups, ready = layout.groups, time.perf_counter()
        bar.total = np.size(groups) * sweeps_each

        def inputs(group: np.ndarray) -> tuple[np.ndarray, tuple]:
            """The chains' numbers within their series, and their data on the device."""
            by_chain = [series[min(number // chains, len(series) - 1)] for number in group]
            data = by_chain[0]
            if stacked:
                data = jax.tree.map(lambda *leaves: np.stack(leaves), *by_chain)
            return group % chains, programs.placed(data)

        given = {group[0]: inputs(group) for group in groups}

        def count(group: np.ndarray, sweeps: int) -> None:
            """Move the progress bar on."""
            with lock:
                bar.update(len(group) * sweeps)

        def seconds() -> float:
            """How long a chunk should take."""
            usual = _CHUNK_SECONDS if layout.on_cpu else _ACCELERATOR_SECONDS
            return max(usual, saving / _SAVING_SHARE)

        def advance(group: np.ndarray, current: State, kept: int, sweeps: int) -> tuple[State, Any]:
            """Keep some draws `sweeps` apart, or with none only make that many sweeps.

            The state stays on the device, unless a checkpoint needs it.
            """
            nonlocal saving
            parts, size = [], min(max(kept, 1), programs.rows)
            numbers, data = given[group[0]]
            for _ in range(max(kept // size, 1)):  # these calls queue up on the device
                counts = np.int64(size), np.int64(sweeps)
                current, *rows = programs.advance(numbers, current, np.int64(seed), data, *counts)
                parts.append(tuple(rows))
            jax.block_until_ready(current.clock)
            chunk = None
            if kept:
                chunk = _join(jax.tree.map(lambda a: a[:, :size], jax.device_get(parts)), axis=1)
            if checkpoint:
                before = time.perf_counter()
                checkpoint.write(int(group[0]), jax.device_get(current), chunk)
                saving = time.perf_counter() - before
            count(group, max(kept, 1) * sweeps)
            return current, chunk

        def warm(group: np.ndarray) -> tuple[State, list[Chunk]]:
            """Start or restore a group, and finish its warm-up. Gives its state and any saved
            draws.
            """
            done, chunks = 0, list[Chunk]()
            if checkpoint and (saved := checkpoint.read(int(group[0]))):
                current, chunks = _restore(saved[0], programs.state), saved[1]
                before = 0 if state is None else state.clock.iteration[0]
                count(group, done := int(current.clock.iteration[0] - before))
            elif state is not None:
                current = _restore(layout.rows(state, group), programs.state)
            else:
                numbers, data = given[group[0]]
                current = programs.start(numbers, np.int64(seed), data, np.int64(warmup))
                current = current._replace(params=current.params | layout.rows(params or {}, group))
            for sweeps in _sizes(warmup - done, warmup, stop, seconds):
                current = advance(group, current, 0, sweeps)[0]
            return current, chunks

        def sample(group: np.ndarray, current: State, chunks: list[Chunk]) -> tuple[State, Chunk]:
            """Keep the draws that the group still lacks. Gives its last state and all its draws."""
            done = sum(stats["log_likelihood"].shape[1] for _, stats in chunks)
            for size in _sizes(draws - done, CHUNK, stop, seconds):
                current, chunk = advance(group, current, size, thin)
                chunks.append(chunk)
            return jax.device_get(current), _join(chunks, axis=1)

        bar.set_postfix_str(label)
        bar.set_description("warm-up")
        warmed = _in_threads(layout.threads, stop, warm, groups)
        middle = time.perf_counter()
        bar.set_description("sampling")
        results = _in_threads(layout.threads, stop, sample, groups, *zip(*warmed, strict=True))
        last, (kept, stats) = layout.gather(_join(results, axis=0))
    timing = Timing(ready - began, middle - ready, time.perf_counter() - middle)
    return Run(kept, stats, last, timing, layout.devices[0].device_kind)


def can_resume(
    model: Model, sampler: str | Kernel, data: Data, state: State, device: Devices = None
) -> bool:
    """Whether the state has the tuning that this sampler keeps."""
    layout = ChainLayout.choose(len(state.clock.iteration), device=device)
    wanted = compiled(model, sampler, data, layout).state
    return _shapes(state.tuning, 1) == _shapes(wanted.tuning, 1)


def _shapes(tree: PyTree, first_axis: int = 0) -> list[tuple[int, ...]]:
    return [leaf.shape[first_axis:] for leaf in jax.tree.leaves(tree)]


def _restore(state: PyTree, like: State) -> State:
    """Give a state the sweep's own structure: a saved one is made of flat lists."""
    if _shapes(state) != _shapes(like):
        raise InputError(
            "The chains were made by another sampler than this one, or on other devices. Fit again."
        )
    return jax.tree.unflatten(jax.tree.structure(like), jax.tree.leaves(state))


def _sizes(
    total: int, largest: int, stop: threading.Event, seconds: Callable[[], float]
) -> Iterator[int]:
    """Yield chunk sizes that sum to `total`, aiming for chunks that take `seconds()` each.

    Each size follows from the time that the caller took over the last, and grows at most eightfold.
    """
    size = 1
    while total > 0:
        if stop.is_set():
            raise InterruptedError
        size, began = min(size, total, largest), time.perf_counter()
        yield size
        total -= size
        pace = seconds() / max(time.perf_counter() - began, 1e-6)
        size = max(1, int(size * min(pace, 8)))


def _in_threads(
    threads: int, stop: threading.Event, function: Callable[..., Any], *columns: Any
) -> list:
    """Map a function over a pool of threads. An error or Ctrl-C sets `stop`, to end the others."""

    def call(*args: Any) -> Any:
        with jax.enable_x64(True):  # the scope is local to a thread
            return function(*args)

    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(call, *columns))
        except BaseException:
            stop.set()
            raise


def _join(parts: list[PyTree], axis: int) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=axis), *parts)
