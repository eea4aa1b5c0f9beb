"""Pipelines: from text or words to a tagged, labelled tree."""
