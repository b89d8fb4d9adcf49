"""How programs are compiled, and that those we drop are freed."""

import functools
import gc
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.extend.backend import get_backend

import jaxbnp
from jaxbnp.backend import compiler
from jaxbnp.data.design import pad
from jaxbnp.inference.sampling import programs
from jaxbnp.inference.sampling.runner import run_chains
from jaxbnp.kernels import Hamiltonian
from jaxbnp.numerics import bounded
from tests.kernels.test_general import DATA, SLOPE, Line, draw_a

pytestmark = pytest.mark.quick


def live_programs():
    gc.collect()
    return len(get_backend().live_executables())


def keep_one(monkeypatch, module, name):
    assert getattr(module, name).cache_info().maxsize < 100
    monkeypatch.setattr(module, name, functools.lru_cache(1)(getattr(module, name).__wrapped__))


def test_dropped_samplers_are_freed(monkeypatch):
    keep_one(monkeypatch, programs, "_compile")
    sweep, live = jaxbnp.Sweep(a=jaxbnp.kernels.gibbs(draw_a)), []
    for rows in (3, 4):
        run_chains(Line(), sweep, pad(np.ones((3, 1)), np.ones(3), {}, rows), draws=1, warmup=0)
        live.append(live_programs())
    programs._compile.cache_clear()
    assert live[0] == live[1] == live_programs() + 2


def test_dropped_programs_of_results_are_freed_and_the_users_are_kept(monkeypatch):
    keep_one(monkeypatch, bounded, "_program")
    traced = []

    def scale(factor, values):
        traced.append(len(values))
        return factor * values

    ours, users = bounded.bounded_jit(static=1)(scale), jax.jit(scale, static_argnums=0)
    users(2, np.ones(9))
    before = live_programs()
    for size in (1, 2, 3, 3):
        np.testing.assert_array_equal(ours(2, np.ones(size)), np.full(size, 2))
    assert live_programs() == before + 1
    users(2, np.ones(9))
    assert traced == [9, 1, 2, 3]


def test_no_function_of_the_package_keeps_all_its_programs():
    """Such a function takes `bounded_jit` instead."""
    unbounded = re.compile(r"^(@|\w+ = )((functools\.)?partial\()?jax\.jit", re.MULTILINE)
    modules = Path(jaxbnp.__file__).parent.rglob("*.py")
    assert not [path.name for path in modules if unbounded.search(path.read_text("utf-8"))]


def test_the_joint_test_compiles_a_sweep_as_a_fit_does(monkeypatch):
    built, build = [], compiler.build

    def logged(lowered, effort, *device):
        built.append((effort, "xla_cpu_small_call" in lowered.as_text()))
        return build(lowered, effort, *device)

    monkeypatch.setattr(compiler, "build", logged)
    sweep = Line().sweep().replace(b=Hamiltonian(SLOPE, steps=3))
    assert jaxbnp.geweke_test(Line(), sweep).passed
    run_chains(Line(), sweep, DATA, draws=1, warmup=0)
    assert built[0] == (compiler.Effort.SHORT_SWEEP, True)
    assert built[0] in built[1:]


def test_the_numbers_in_a_prior_are_data_of_one_program():
    priors = [jaxbnp.TanhARPrior(amplitude=(own, 1.5)) for own in (10.0, 3.0)]
    first, second = (jaxbnp.TanhAR(prior=own, truncation=3) for own in priors)
    numbers, structure = jax.tree.flatten(second)
    assert structure == jax.tree.structure(first) == jax.tree.structure(jaxbnp.TanhAR(truncation=3))
    assert structure != jax.tree.structure(jaxbnp.TanhAR(truncation=4))
    assert jax.tree.unflatten(jax.tree.structure(first), numbers) == second
