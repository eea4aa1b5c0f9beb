"""jstruct beside its peers, in the same run."""
