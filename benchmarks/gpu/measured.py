"""Check every model and structure on a GPU against the CPU, and time them there.

    python -m benchmarks.gpu.measured ROWS.jsonl [CASE ...] [--device NAME] [--chains N]

The device gets many short chains, and the CPU a long one for each core. Both make one round.
DensityAR is also set beside NumPyro's vectorised NUTS on the device. Rows are saved as they come,
and a second call carries on. Run nothing else meanwhile.
"""

import time

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxbnp
from benchmarks.common import print_table, rows_and_models, saved_rows
from benchmarks.gpu.cases import CASES
from jaxbnp.cli.devices import means_agree
from jaxbnp.inference.convergence.verdict import summarise
from jaxbnp.inference.placement import FEW_CHAINS, MANY_CHAINS
from jaxbnp.inference.sampling.chain_layout import cores

NUTS_WARMUP, NUTS_DRAWS = 150, 30
NUTS_DEPTH = 7  # every vectorised chain waits for the longest path


def ess_a_second(fit):
    """Warm-up counts, and compiling does not."""
    return fit.diagnostics.min_ess / (fit.timing.warmup + fit.timing.sampling)


def vectorised_nuts(model, y, device, chains):
    """The concentration's ESS a second. A first run, which is not timed, compiles the sampler."""
    with jax.enable_x64(True), jax.default_device(jax.devices(device)[0]):
        exported = jaxbnp.numpyro.export(model, y)
        kernel = NUTS(exported, max_tree_depth=NUTS_DEPTH, init_strategy=init_to_median)
        lengths = {"num_warmup": NUTS_WARMUP, "num_samples": NUTS_DRAWS, "num_chains": chains}
        mcmc = MCMC(kernel, **lengths, chain_method="vectorized", progress_bar=False)
        for seed in range(2):
            began = time.perf_counter()
            mcmc.run(jax.random.key(seed))
            draws = np.asarray(mcmc.get_samples(group_by_chain=True)["concentration"])
    return summarise({"": draws})["ess_bulk"].item() / (time.perf_counter() - began)


def measure(name, device, chains):
    model, y, options = CASES[name]
    thin = model.schedule("auto", len(y))[1]
    tested = jaxbnp.fit(model, y, chains=chains, thin=thin, device=device, **options)
    long = {"chains": max(cores(), FEW_CHAINS), "draws": 1000, "device": "cpu", "seed": 1}
    reference = jaxbnp.fit(model, y, thin=thin, **long, **options)
    row = {
        "Compiling, s": tested.timing.compile,
        "R-hat": tested.diagnostics.max_r_hat,
        "Agrees with the CPU": means_agree(tested, reference),
        "ESS a second": ess_a_second(tested),
        f"Over {cores()} cores'": ess_a_second(tested) / ess_a_second(reference),
    }
    if name == "DensityAR":
        row["Over NUTS's"] = ess_a_second(tested) / vectorised_nuts(model, y, device, chains)
    return row


if __name__ == "__main__":
    more = {"device": {"default": "gpu"}, "chains": {"type": int, "default": MANY_CHAINS}}
    arguments = rows_and_models(__doc__, tuple(CASES), **more)
    cases = {name: (name, arguments.device, arguments.chains) for name in arguments.models}
    rows = saved_rows(arguments.rows, measure, cases).rename_axis("Case").reset_index()
    kind = jax.devices(arguments.device)[0].device_kind
    print_table(f"{arguments.chains:,} chains on the {kind}", rows.to_dict("records"))
