"""Pure JAX on arrays: no strings and no files."""
