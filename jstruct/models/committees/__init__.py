"""Committees of parsers or of taggers."""
