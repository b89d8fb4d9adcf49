"""Everything that is tuned to XLA or leans on an unstable part of JAX.

| Module | Job |
|---|---|
| `switch` | Turns the tuning off, if `JAXBNP_PLAIN_JAX=1` is in the environment |
| `compiler` | XLA's options |
| `fused` | Loops that compile as one CPU kernel |
| `blocks` | Sums over rows, in pieces that fit the CPU's cache |
| `reductions` | Sums and thin products that an accelerator can fuse |
| `float32_gradients` | Quick approximate gradients for Hamiltonian steps |
| `hardware` | Which device is in use, its memory, and the exchange of draws between hosts |
"""
