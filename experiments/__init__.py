"""The papers' experiments, and benchmarks against other tools."""
