"""Support for the Numba kernels: threads and short vectors."""
