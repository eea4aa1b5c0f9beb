"""The command line: one module per verb, with flags in, one library call, and output."""
