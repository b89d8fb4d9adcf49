"""What many short chains cost beside four long ones, counted in sweeps, on any device.

    python -m benchmarks.gpu.chains ROWS.jsonl [CASE ...]

Every sweep of a model evaluates as many gradients, so the ratios are those of the gradients too.
"""

import jaxbnp
from benchmarks.common import print_table, rows_and_models, saved_rows
from benchmarks.gpu.cases import CASES
from jaxbnp.cli.devices import means_agree
from jaxbnp.inference.sampling.shared_warmup import PARTING
from jaxbnp.inference.sampling.starts import STARTS


def sweeps_a_draw(fit):
    """All the sweeps of a fit of one round, warm-up included, for each effective draw."""
    chains, draws, warmup, thin = map(fit.settings.get, ("chains", "draws", "warmup", "thin"))
    warming = STARTS * (warmup + 1) + chains * PARTING * thin if chains > 4 else chains * warmup
    return (warming + chains * draws * thin) / fit.diagnostics.min_ess


def measure(name, chains):
    model, y, options = CASES[name]
    thin = model.schedule("auto", len(y))[1]
    few, many = (
        jaxbnp.fit(model, y, chains=count, thin=thin, seed=count, **options)
        for count in (4, chains)
    )
    return {
        "Sweeps for each effective draw": sweeps_a_draw(many),
        "Over four chains'": sweeps_a_draw(many) / sweeps_a_draw(few),
        "R-hat": many.diagnostics.max_r_hat,
        "Converged": many.diagnostics.converged,
        "Agrees with the four": means_agree(many, few),
    }


if __name__ == "__main__":
    arguments = rows_and_models(__doc__, tuple(CASES))
    cases = {f"{name}, {n}": (name, n) for name in arguments.models for n in (256, 1024)}
    rows = saved_rows(arguments.rows, measure, cases).rename_axis("Case and chains").reset_index()
    print_table("Many short chains", rows.to_dict("records"))
