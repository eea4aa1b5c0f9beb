"""Choosing what to ask, turning answers into a partial corpus, and the page that asks."""
