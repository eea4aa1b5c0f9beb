"""Preparing a linear scorer for training: its weights, its steps and its memory."""
