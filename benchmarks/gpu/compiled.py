"""Each sweep compiled for an H100 with no device: its launches, its traffic and their time.

    python -m benchmarks.gpu.compiled ROWS.jsonl [CASE ...]

The manual's page on speed says what to install. The CPU's times are measured on one core of this
machine, and all the H100's are estimates. Rows are saved as they come.
"""

from benchmarks.gpu import h100, hlo

h100.use_toolkit()  # before anything starts JAX

from benchmarks.common import print_table, rows_and_models, saved_rows  # noqa: E402
from benchmarks.gpu.cases import CASES  # noqa: E402
from jaxbnp.data.series import as_series  # noqa: E402
from jaxbnp.inference.options import FitOptions  # noqa: E402
from jaxbnp.inference.placement import FEW_CHAINS, MANY_CHAINS  # noqa: E402
from jaxbnp.inference.rounds import sample  # noqa: E402
from jaxbnp.inference.sampling.shared_warmup import PARTING  # noqa: E402
from jaxbnp.inference.sampling.starts import STARTS  # noqa: E402

CORES, SERIES, TIMED_SWEEPS = 16, 1000, 100


def measure(name):
    model, y, options = CASES[name]
    options = FitOptions(chains=MANY_CHAINS, **options)
    job = options.job(options.posed(model, as_series(y)))
    cost = hlo.cost(hlo.parse(h100.compiled_sweep(*job.problem.sampled, MANY_CHAINS)))
    _, warmup, thin, _ = job.settings
    timed = job._replace(chains=1, draws=1, settings=job.settings._replace(thin=TIMED_SWEEPS))
    on_a_core = sample(timed).timing.sampling / TIMED_SWEEPS

    def on_h100(chains):
        """The seconds of a sweep, whose launches do not depend on the number of chains."""
        launching = cost.launches * hlo.LAUNCH_SECONDS
        return launching + (cost.seconds - launching) * chains / MANY_CHAINS

    # Both sides keep as many draws. The cores have a chain each.
    many_chains = warmup * on_h100(STARTS) + (PARTING + job.draws) * thin * on_h100(MANY_CHAINS)
    long_chains = (warmup + thin * job.draws * MANY_CHAINS / CORES) * on_a_core
    chains = FEW_CHAINS * SERIES
    return {
        "Launches": round(cost.launches),
        "Traffic, GB": cost.traffic / 1e9,
        "A sweep, ms": 1000 * cost.seconds,
        "On one core, ms a chain": 1000 * on_a_core,
        f"Gain over {CORES} cores": long_chains / many_chains,
        f"For {SERIES:,} series": chains / CORES * on_a_core / on_h100(chains),
    }


if __name__ == "__main__":
    arguments = rows_and_models(__doc__, tuple(CASES))
    table = saved_rows(arguments.rows, measure, {name: (name,) for name in arguments.models})
    rows = table.rename_axis("Case").reset_index().to_dict("records")
    print_table(f"{MANY_CHAINS:,} chains on an H100, estimated", rows)
