"""Scores of predictions against gold labels. No JAX."""
