"""Labelling rules: lists of names, regular expressions, token patterns and other models."""
