"""Networks that score a structure's parts."""
