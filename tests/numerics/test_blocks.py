import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from jaxbnp.data.design import pad
from jaxbnp.kernels import allocations
from jaxbnp.numerics.blocks import map_blocks, sum_blocks
from jaxbnp.numerics.fused import fused_if_plain
from jaxbnp.numerics.single import shares
from jaxbnp.sampling import compiler

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize("rows", [64, 640, 1000, 2048])
def test_blocks_give_what_the_whole_would(rows):
    rng = np.random.default_rng(rows)
    a, b = rng.normal(size=(3, rows)), rng.normal(size=rows)
    np.testing.assert_allclose(sum_blocks(jnp.matmul, a, b), a @ b)
    np.testing.assert_allclose(map_blocks(lambda a, b: a.sum(0) * b, a, b), a.sum(0) * b)


@pytest.mark.parametrize("rows", [30, 600])
def test_cross_products_leave_out_padding(rows):
    data, rng = pad(np.ones((rows, 1)), np.ones(rows), {}), np.random.default_rng(0)
    values, own = rng.normal(size=(len(data.y), 4)), rng.integers(3, size=len(data.y))
    members = values[(own == 1) & data.mask]
    products = jax.jit(allocations.cross_products, static_argnums=3)(values, own, data, 3)
    np.testing.assert_allclose(products[1], members.T @ members)


def test_shares_are_a_softmax_far_beyond_the_range_of_a_float32():
    logits = np.random.default_rng(0).normal(0, 3, (5, 5)) + np.array([0, 500, -500, -700, 0])
    mask = np.float32([1, 1, 1, 1, 0])
    wanted = softmax(logits, axis=0) * [1, 1, 1, 0, 0]
    np.testing.assert_allclose(jax.jit(shares)(np.float32(logits), mask), wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("step", "size", "plain"),
    [(jnp.tanh, 30, True), (jnp.tanh, 80, False), (jnp.linalg.cholesky, 30, False)],
)
def test_a_loop_is_fused_only_if_it_needs_no_library(step, size, plain):
    def loop(a):
        return jax.lax.fori_loop(0, 3, lambda _, b: step(a + b @ b.T / b.sum()), a)

    a = np.eye(size) + 0.1
    with compiler.tracing():
        lowered = jax.jit(lambda a: fused_if_plain(lambda: loop(a))).lower(a)
    assert ("xla_cpu_small_call" in lowered.as_text()) == plain
    np.testing.assert_allclose(compiler.build(lowered, effort=1)(a), loop(a))
