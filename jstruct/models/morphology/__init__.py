"""Morphological analysers: words and their tags from unspaced text."""
