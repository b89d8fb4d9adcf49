"""What leans on unstable parts of JAX lies in one package, and one switch turns it off."""

import ast
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jaxbnp
from jaxbnp.backend import blocks, compiler, fused, switch
from jaxbnp.backend.float32_gradients import shares
from jaxbnp.inference.sampling import programs
from jaxbnp.inference.sampling.runner import run_chains
from jaxbnp.kernels import Hamiltonian
from tests.kernels.test_general import DATA, SLOPE, Line
from tests.test_structure import PACKAGE, nodes, sources

UNSTABLE = re.compile(
    r"jaxlib|jax\.(_src|experimental|extend|core|interpreters|lib|lax\.optimization_barrier)\b"
)
SWEEP = Line().sweep().replace(b=Hamiltonian(SLOPE, steps=3))


@pytest.fixture
def plain(monkeypatch):
    monkeypatch.setattr(switch, "PLAIN_JAX", True)


def unstable_uses(text):
    """Unstable modules that the code imports or reaches through `jax.`, and options of XLA."""
    names = [f"{n.module}.{name.name}" for n in nodes(text, ast.ImportFrom) for name in n.names]
    names += [name.name for node in nodes(text, ast.Import) for name in node.names]
    names += [ast.unparse(node) for node in nodes(text, ast.Attribute)]
    return [name for name in names if UNSTABLE.match(name)] + re.findall(r"\bxla_\w+", text)


def test_only_the_backend_uses_unstable_parts_of_jax():
    users = {name.rpartition(".")[0] for name, text in sources().items() if unstable_uses(text)}
    assert users == {"jaxbnp.backend"}


@pytest.mark.parametrize(
    "code",
    ["from jax import experimental", "import jax._src.core", "jax.core.Tracer", "{'xla_cpu_a': 1}"],
)
def test_a_planted_use_is_found(code):
    assert unstable_uses(code)


def loop(values):
    return jax.lax.fori_loop(0, 3, lambda _, last: jnp.tanh(last), values)


# For each piece of tuning, a function that uses it and its trace in the lowered program.
TUNING = {
    "fused": (fused.fused(loop), "xla_cpu_small_call"),
    "fused if plain": (lambda a: fused.fused_if_plain(lambda: loop(a)), "xla_cpu_small_call"),
    "fused with gradient": (lambda a: fused.fused_with_gradient(loop)(a), "xla_cpu_small_call"),
    "blocks": (lambda a: blocks.sum_blocks(jnp.sum, a), "while"),
    "leads": (lambda a: blocks.on_leading(jnp.int32, a.argmax(), (2,), 9), "case"),
    "bits of floats": (lambda a: shares(a[0], a), "bitcast_convert"),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", TUNING)
def test_the_switch_turns_off_each_piece_of_tuning(name, request):
    function, trace = TUNING[name]

    def lowered():
        with compiler.tracing():
            return jax.jit(lambda a: function(a)).lower(np.ones((2, 2048), np.float32)).as_text()

    assert trace in lowered()
    assert compiler.options(compiler.Effort.SWEEP)
    request.getfixturevalue("plain")
    assert trace not in lowered()
    assert compiler.options(compiler.Effort.SWEEP) == {}


@pytest.mark.usefixtures("plain")
def test_the_plain_shares_are_a_masked_softmax():
    logits, mask = np.random.default_rng(0).normal(0, 3, (4, 3)), np.array([1.0, 1.0, 0.0])
    np.testing.assert_allclose(*jax.jit(shares)(mask, logits), softmax(logits, 0) * mask, atol=1e-6)


@pytest.mark.quick
def test_the_variable_gives_the_same_draws_where_the_hint_has_gone_from_jax(tmp_path):
    code = f"""
import sys, jax, numpy
sys.modules["jax.experimental.xla_metadata"] = None
from tests.backend.test_switch import DATA, SWEEP, Line, run_chains
run = run_chains(Line(), SWEEP, DATA, draws=9, warmup=9)
numpy.save({str(tmp_path / "b.npy")!r}, run.draws["b"])
"""
    environment = os.environ | {"JAXBNP_PLAIN_JAX": "1"}
    subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, env=environment, check=True)
    tuned = run_chains(Line(), SWEEP, DATA, draws=9, warmup=9).draws["b"]
    np.testing.assert_allclose(np.load(tmp_path / "b.npy"), tuned, rtol=1e-6)


@pytest.mark.study
@pytest.mark.usefixtures("plain")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (jaxbnp.DensityAR(truncation=3), {}),
        (jaxbnp.TanhAR(truncation=3), {}),
        (jaxbnp.LocalAR(submodels=4), {}),
        (jaxbnp.GPMTD(), {}),
        (jaxbnp.LinearAR(), {"structure": jaxbnp.Structure()}),
    ],
    ids=["DensityAR", "TanhAR", "LocalAR", "GPMTD", "structure"],
)
def test_each_sweep_passes_the_joint_test_in_plain_jax(model, options):
    programs._kernel.cache_clear()
    jax.clear_caches()  # so that nothing traced with the tuning is used
    result = jaxbnp.geweke_test(model, **options)
    assert result.passed, result
