"""From scores on the host to best structures, n-best lists and marginals."""
