"""Kernels over many sentences at once. The public functions are their reference."""
