"""Numba kernels generated from models, and their cache."""
