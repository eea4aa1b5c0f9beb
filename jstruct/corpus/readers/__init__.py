"""What the formats' readers share: recognising a file, choosing its columns, and reporting."""
