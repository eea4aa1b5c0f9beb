"""Phrase taggers over a lattice of candidates."""
