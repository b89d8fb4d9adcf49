"""XLA's optimised program for one sweep on an H100, with no GPU at hand."""

import importlib.util
import os
from pathlib import Path
from unittest import mock

import jax
import numpy as np

from jaxbnp.backend import compiler, hardware
from jaxbnp.inference.sampling.programs import sweep_once
from jaxbnp.inference.sampling.starts import start
from jaxbnp.kernels.base import State

# NVIDIA's figures for the H100 SXM, under the names that XLA gives them.
FIGURES = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 79 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
# The program is only read, so its machine code need not be good. Its launches must show singly.
OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_gpu_disable_gpuasm_optimizations": True,
    "xla_gpu_enable_command_buffer": "",
}


def use_toolkit():
    """Show XLA the CUDA compiler that pip has installed. JAX must not have started yet."""
    toolkit = Path(importlib.util.find_spec("nvidia").submodule_search_locations[0]) / "cu13"
    os.environ["PATH"] = f"{toolkit / 'bin'}{os.pathsep}{os.environ['PATH']}"
    os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={toolkit}"
    jax.config.update("jax_platforms", "cpu")


def device():
    from jax.experimental.topologies import get_topology_desc

    figures = " ".join(f"{name}: {value}" for name, value in FIGURES.items())
    config = f'gpu_device_info {{ {figures} }} platform_name: "CUDA" '
    config += "dnn_version_info { major: 9 minor: 19 } runtime_version { major: 13 }"
    return get_topology_desc(platform="cuda", target_config=config, topology="1x1x1").devices[0]


def compiled_sweep(model, data, chains):
    """The text of one sweep of so many chains."""
    placement, kernel = jax.sharding.SingleDeviceSharding(device()), model.sweep()

    def abstract(tree, *front):
        shapes = jax.eval_shape(lambda arrays: arrays, tree)
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((*front, *a.shape), a.dtype, sharding=placement), shapes
        )

    def sweep(chain, state, data):
        return sweep_once(kernel, jax.random.key(chain), state, data)

    with mock.patch.object(hardware, "on_cpu", return_value=False), compiler.tracing():
        one = np.int64(1)
        state = jax.eval_shape(lambda d: start(model, kernel, d, jax.random.key(0), one), data)
        state = State(*abstract(state[:2], chains), abstract(state.clock))
        by_chain = State(0, 0, None)
        batched = jax.vmap(sweep, (0, by_chain, None), (by_chain, 0))
        arguments = abstract(one, chains), state, abstract(data)
        lowered = jax.jit(batched).trace(*arguments).lower(lowering_platforms=("cuda",))
        return lowered.compile(OPTIONS).as_text()
