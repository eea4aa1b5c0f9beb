"""The model-labelled sample files that the demo, the manual and `--help` use."""
