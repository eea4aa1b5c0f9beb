"""Sparse linear scores: which weights exist, how they are laid out, and how they are applied."""
