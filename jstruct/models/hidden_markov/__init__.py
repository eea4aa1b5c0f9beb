"""Hidden Markov models of raw text."""
