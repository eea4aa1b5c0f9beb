"""Objectives and update rules. A trainer sees scores and counts, and never names a structure."""
