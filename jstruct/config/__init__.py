"""Settings, each defined once for Python's keywords and the command line's flags."""
