"""What the program says about itself: `--help`, `--helpfull` and the shell's completion."""
