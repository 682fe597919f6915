"""The kernels as numba's loops. Only `run/compiler.py` imports them."""
