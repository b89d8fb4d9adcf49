import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from jaxbnp.backend import compiler
from jaxbnp.backend.blocks import keep_blocks, on_leading, sum_blocks, sum_kept
from jaxbnp.backend.float32_gradients import Gated, count_heavy, gated_gradient, shares
from jaxbnp.backend.fused import fused_if_plain
from jaxbnp.data.design import pad
from jaxbnp.kernels import allocations

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize("rows", [64, 640, 1000, 2048])
def test_blocks_give_what_the_whole_would(rows):
    rng = np.random.default_rng(rows)
    a, b = rng.normal(size=(3, rows)), rng.normal(size=rows)
    np.testing.assert_allclose(sum_blocks(jnp.matmul, a, b), a @ b)
    each = keep_blocks(lambda a, b: a.sum(0) * b, a, b)
    np.testing.assert_allclose(each.ravel(), a.sum(0) * b)
    kept = keep_blocks(lambda a, b: (a * b[None], b), a, b)
    np.testing.assert_allclose(sum_kept(jnp.matmul, *kept), a @ b**2)


def test_the_smallest_lead_that_is_enough_is_taken():
    taken = jax.jit(lambda needed: on_leading(jnp.int32, needed, (4, 6, 9), 10))
    assert [taken(needed) for needed in (1, 4, 5, 6, 7, 10)] == [4, 4, 6, 6, 10, 10]


@pytest.mark.parametrize("heavy", [7, 8, 9, 20])
def test_skipping_light_components_leaves_the_gradient_as_it_is(heavy):
    rng = np.random.default_rng(heavy)
    x, y = rng.normal(size=(2, 64))
    rows = np.stack([x**0, x, x**2]), np.stack([x**0, x, y]), np.ones(64)
    peaks, center = np.where(np.arange(20) < heavy, 0.0, -30.0), rng.normal(size=20)
    gate = np.column_stack([peaks - center**2 / 2, center, np.full(20, -0.5)])
    mixture = Gated(gate, rng.normal(size=(20, 3)), np.zeros((20, 1)))

    def log_likelihood(mixture):
        gates, joint, _ = mixture.logits(*rows[:2])
        return (jax.nn.logsumexp(joint, axis=0) - jax.nn.logsumexp(gates, axis=0)).sum()

    assert count_heavy(mixture, peaks, *rows) == heavy
    found = jax.jit(lambda own: gated_gradient(own, rows, lambda *_: jnp.int32(heavy), (8,)))
    exact = jax.jit(jax.grad(log_likelihood))(mixture)
    np.testing.assert_allclose(np.hstack(found(mixture)), np.hstack(exact), atol=1e-6)


@pytest.mark.parametrize("depth", [50, 100, 500])
def test_a_faint_component_counts_if_it_holds_a_row_that_no_other_reaches(depth):
    x = np.array([0.0, 0.1, 2 * depth**0.5])
    rows = np.stack([x**0, x, x**2]), np.stack([x**0, x, 0 * x]), np.ones(3)
    last = np.arange(20) == 19
    peaks, center = -depth * last, x[2] * last
    gate = np.column_stack([peaks - center**2 / 2, center, np.full(20, -0.5)])
    assert count_heavy(Gated(gate, np.zeros((20, 3)), np.zeros((20, 1))), peaks, *rows) == 20


@pytest.mark.parametrize("rows", [30, 600])
def test_cross_products_leave_out_padding(rows):
    data, rng = pad(np.ones((rows, 1)), np.ones(rows), {}), np.random.default_rng(0)
    values, own = rng.normal(size=(len(data.y), 4)), rng.integers(3, size=len(data.y))
    members = values[(own == 1) & data.mask]
    products = jax.jit(allocations.cross_products, static_argnums=3)(values, own, data, 3)
    np.testing.assert_allclose(products[1], members.T @ members)


def test_the_gated_likelihood_is_a_ratio_of_sums_even_where_terms_vanish():
    data, rng = pad(np.ones((30, 1)), np.ones(30), {}), np.random.default_rng(0)
    gates, joint = rng.normal(0, 1e3, (2, 4, len(data.y)))
    gates[0], joint[0], joint[:, 5] = -np.inf, -np.inf, -np.inf
    wanted = np.where(data.mask, logsumexp(joint, axis=0) - logsumexp(gates, axis=0), 0)
    found = allocations.gated_log_likelihood(lambda _: jnp.stack([gates, joint]), data)
    np.testing.assert_allclose(found, wanted)


def test_shares_are_a_softmax_far_beyond_the_range_of_a_float32():
    logits = np.random.default_rng(0).normal(0, 3, (5, 5)) + np.array([0, 500, -500, -700, 0])
    mask = np.float32([1, 1, 1, 1, 0])
    wanted = softmax(logits, axis=0) * [1, 1, 1, 0, 0]
    np.testing.assert_allclose(*jax.jit(shares)(mask, np.float32(logits)), wanted, atol=1e-4)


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
    np.testing.assert_allclose(compiler.build(lowered, compiler.Effort.SWEEP)(a), loop(a))


def test_a_fused_loop_may_hold_constants_and_an_argument_that_simplifies_away():
    def loop(a, b, key):
        return jax.lax.fori_loop(0, 3, lambda _, a: a * known + b**0 * jax.random.uniform(key), a)

    known = jnp.linspace(1, 2, 4)
    arguments = np.ones(4), np.arange(4.0), jax.random.key(0)
    with compiler.tracing():
        lowered = jax.jit(lambda *own: fused_if_plain(lambda: loop(*own))).lower(*arguments)
    assert "xla_cpu_small_call" in lowered.as_text()
    np.testing.assert_allclose(
        compiler.build(lowered, compiler.Effort.SWEEP)(*arguments), loop(*arguments)
    )
