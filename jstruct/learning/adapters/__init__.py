"""The chain, the lattice and the tree, each as the `Structure` that trainers take."""
