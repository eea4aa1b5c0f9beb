"""From parameters and features to the scores of a structure's parts."""
