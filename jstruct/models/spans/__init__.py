"""A tagger of flat or nested spans."""
