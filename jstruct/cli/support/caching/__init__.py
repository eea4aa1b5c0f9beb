"""What the commands keep between runs, so that they start sooner."""
