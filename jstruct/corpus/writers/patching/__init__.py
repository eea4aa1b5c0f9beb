"""Changing some labels in a copy of a file, and nothing else."""
