"""Geweke's (2004) joint-distribution test: does a sweep leave the posterior as it is?"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import stats

from jaxbnp.backend import compiler
from jaxbnp.data.design import Data, Transitions, pad
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.data.transforms import Transform
from jaxbnp.errors import InputError, check_count, check_seed
from jaxbnp.inference.sampling.programs import resolve, sweep_once
from jaxbnp.kernels.base import Clock, Kernel, Params, State, initial_tuning
from jaxbnp.layers.base import SeriesLayer, modelled_rows
from jaxbnp.layers.choice import layered, varied
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.observations.base import ObservationModel, with_observation

_FALSE_ALARMS = 1e-3  # the chance that a correct sweep fails, over all the statistics together
_PILOT_SWEEPS = 300  # the length of the run in which the kernels tune themselves
_ENTRIES = 6  # how many entries of an array parameter are tested, evenly spaced along it


@dataclass(frozen=True)
class JointTest:
    """The outcome of `geweke_test`.

    `z` maps each statistic to its drift in standard errors. A right sweep keeps them all within
    `threshold`, but for one time in a thousand. `stuck` names parameters that never moved, which
    fails too. `info` holds the mean of whatever the kernels report, such as acceptance rates.
    """

    z: dict[str, float]
    threshold: float
    stuck: tuple[str, ...]
    info: dict[str, float]

    @property
    def worst(self) -> tuple[str, float]:
        """The name and the z-score of the statistic that drifted most."""
        return max(self.z.items(), key=lambda item: abs(item[1]))

    @property
    def passed(self) -> bool:
        """Whether every z-score is within the threshold, and every parameter moved."""
        return abs(self.worst[1]) < self.threshold and not self.stuck

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        name, z = self.worst
        stuck = f"; never moved: {', '.join(self.stuck)}" if self.stuck else ""
        return (
            f"JointTest({'passed' if self.passed else 'FAILED'}: largest of {len(self.z)} z-scores "
            f"is {z:.2f} for {name}, limit {self.threshold:.2f}{stuck})"
        )


def geweke_test(
    model: Model,
    sampler: str | Kernel = "auto",
    *,
    points: int = 6,
    covariates: int = 0,
    replicates: int = 2000,
    sweeps: int = 10,
    seed: int = 0,
    data: Data | None = None,
    observation: ObservationModel | None = None,
    missing: str = "drop",
    structure: Structure | None = None,
) -> JointTest:
    """Test that a sweep targets the posterior of a model. Use a small model.

    Each replicate draws parameters from the prior and `points` values from the model, at fixed
    inputs, and then alternates a sweep with a fresh draw of the values. If the sweep is right, the
    last state has the distribution of the first. Replicates are independent, so the standard
    errors hold however slowly the sweep mixes, and ranks are compared, so heavy tails do no harm.
    Kernels are tuned in a pilot run and then frozen.

    Args:
        model: The model whose prior and likelihood the sweep should target.
        sampler: The name of one of the model's sweeps, or a kernel.
        points: The number of values in each simulated data set.
        covariates: The number of covariates among the inputs.
        replicates: The number of independent chains, at least 100. More detect a smaller error.
        sweeps: The length of each chain.
        seed: The seed of all the random numbers.
        data: Inputs of your own choice, in place of `points` and `covariates`. Not for a layer.
        observation: As for `fit`. It adds that layer to the test.
        missing: As for `fit`. It adds that layer to the test.
        structure: As for `fit`. It adds that layer to the test.

    Returns:
        A `JointTest`, which is true if the sweep passed.
    """
    replicates, sweeps = check_count("replicates", replicates, 100), check_count("sweeps", sweeps)
    seed = check_seed(seed)
    points, covariates = check_count("points", points, 3), check_count("covariates", covariates, 0)
    transform = with_observation(Transform(), observation, np.empty(0))
    if layer := layered(model, transform, observation, missing, structure):
        if data is not None:
            raise InputError("The test of a layer makes its own data. Leave data out.")
        model, data = _small_layer(layer, points, covariates, seed)
    else:
        model = varied(model, transform)
        data = _small_data(model, points, covariates, seed) if data is None else data
    kernel = resolve(model, sampler)
    run = jax.jit(lambda data, seed: _replicate(model, kernel, data, seed, replicates, sweeps))
    with compiler.tracing():  # as a fit's sweep is, so that the same fused code is tested
        effort = compiler.Effort.for_sweep(len(data.y))
        program = compiler.build(run.lower(data, np.int64(seed)), effort)
        first, last, info = jax.device_get(program(data, np.int64(seed)))
    z, stuck = {}, []
    for name in first:
        before, after = (side[name].reshape(replicates, -1) for side in (first, last))
        if np.isnan(before).any():
            raise InputError(f"Draws of {name} from the prior hold NaN. Use a narrower prior.")
        if (before == after).all() and (before != before[:1]).any():
            stuck.append(name)
        size = before.shape[1]
        for entry in np.unique(np.linspace(0, size - 1, min(size, _ENTRIES)).astype(int)):
            label = f"{name}[{entry}]" if size > 1 else name
            z[label], z[f"spread of {label}"] = _drift(before[:, entry], after[:, entry])
    threshold = float(stats.norm.isf(_FALSE_ALARMS / (2 * len(z))))
    return JointTest(z, threshold, tuple(stuck), {k: float(np.mean(v)) for k, v in info.items()})


def _small_data(model: Model, points: int, covariates: int, seed: int) -> Data:
    """Coarsely rounded inputs, so that ties and noise floors matter, and two rows of padding."""
    rng = np.random.default_rng(seed)
    x = np.round(2 * rng.normal(size=(points, len(model.lag_list) + covariates))) / 2
    y = np.round(2 * rng.normal(size=points)) / 2
    series = Transitions(x, y, np.arange(points), model.lag_list, np.append(x[:, 0], y))
    scaling, constants = model.prepare(series)
    return pad(scaling.inputs(x), scaling.targets(x, y), constants, points + 2)


def _small_layer(layer: SeriesLayer, points: int, covariates: int, seed: int) -> tuple[Model, Data]:
    """The layer, adapted to a short example series, and that series with two rows of padding."""
    values = layer.example(points)
    exog = np.random.default_rng(seed).normal(size=(len(values), covariates))
    layer = layer.suited(values).placed(values, exog, Timeline(dates=_from_new_year), ())
    scaling, constants = layer.prepare(layer.basis(values, exog))
    return layer, layer.data(values, exog, scaling, constants, len(values) + 2)


def _from_new_year(rows: np.ndarray) -> np.ndarray:
    """The dates of the example series, which is daily. Most calendars have a holiday in it."""
    return np.datetime64("2023-12-30") + rows


def _replicate(
    model: Model, kernel: Kernel, data: Data, seed: Array, replicates: int, sweeps: int
) -> tuple[Params, Params, dict[str, Array]]:
    """Run the chains. Gives each one's first statistics, its last, and its last sweep's info."""

    def statistics(params: Params, data: Data) -> Params:
        total = model.log_likelihood(params, data).sum()
        tested = params | model.record(params, data) | {"log_likelihood": total}
        if "allocation" in tested:  # that of a padding row means nothing
            tested["allocation"] = tested["allocation"] * modelled_rows(data)
        return tested

    def run_chain(tuning: Any, job: tuple[PRNGKeyArray, Array]) -> tuple[Any, tuple]:
        key, pilot = job
        prior_key, data_key, sweep_key = jax.random.split(key, 3)

        def step(number: Array, carry: tuple) -> tuple:
            state, simulated = carry[:2]
            params, simulated = model.simulate(
                jax.random.fold_in(data_key, number), state.params, simulated
            )
            first_statistics = jax.lax.cond(
                number == 0, lambda: measure(params, simulated), lambda: carry[2]
            )
            state, info = sweep(sweep_key, state._replace(params=params), simulated)
            return state, simulated, first_statistics, info

        # The first replicate is the pilot: it alone adapts, and it hands its tuning on.
        length = jnp.where(pilot, _PILOT_SWEEPS, sweeps)
        clock = Clock(jnp.zeros_like(length), jnp.where(pilot, length, 0))
        state = State(model.sample_prior(prior_key, data), tuning, clock)
        shapes = jax.eval_shape(lambda: (measure(state.params, data), sweep(key, state, data)[1]))
        blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
        state, simulated, first, info = jax.lax.fori_loop(0, length, step, (state, data, *blank))
        return state.tuning, (first, measure(state.params, simulated), info)

    measure = jax.jit(statistics)
    sweep = jax.jit(lambda key, state, data: sweep_once(kernel, key, state, data))
    keys = jax.random.split(jax.random.key(seed), replicates + 2)
    tuning = initial_tuning(kernel, model.sample_prior(keys[0], data), data)
    results = jax.lax.scan(run_chain, tuning, (keys[1:], jnp.arange(replicates + 1) == 0))[1]
    return jax.tree.map(lambda rows: rows[1:], results)


def _drift(
    before: Float[np.ndarray, " replicates"], after: Float[np.ndarray, " replicates"]
) -> tuple[float, float]:
    """Paired z-scores for the change in the ranks, and in their distance from the middle."""
    if np.isnan(after).any():
        return np.inf, np.inf
    # Single precision, so that a value that only passed through a transform and back is a tie.
    with np.errstate(over="ignore"):
        ranks = stats.rankdata(np.stack([before, after]).astype(np.float32)).reshape(2, -1)
    ranks -= ranks.mean()
    location, spread = (np.diff(scores, axis=0)[0] for scores in (ranks, ranks**2))
    return _z_score(location), _z_score(spread)


def _z_score(changes: Float[np.ndarray, " replicates"]) -> float:
    """The z-score of the sum of independent changes, each of mean zero if the sweep is right."""
    size = np.sqrt(np.sum(changes**2))
    return float(changes.sum() / size) if size > 0 else 0.0
