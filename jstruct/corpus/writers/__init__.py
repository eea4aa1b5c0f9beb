"""Writing predictions and whole corpora in any format."""
