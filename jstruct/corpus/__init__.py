"""Sentences, their annotation, and the files that hold them. No JAX."""
