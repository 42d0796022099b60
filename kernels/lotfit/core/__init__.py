"""The kernels: pure JAX functions of one padded, masked lot, or of one lot's estimate."""
