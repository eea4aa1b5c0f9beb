"""Candidate phrases, the lattice that they form, and its features."""
