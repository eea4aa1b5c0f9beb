"""Labels from sources other than an annotator."""
