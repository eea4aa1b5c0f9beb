"""Text in, integer arrays out. No JAX."""
