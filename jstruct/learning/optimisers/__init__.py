"""The update rules. Each is a `Trainer`."""
