"""Feature templates: their syntax, their functions and the built-in ones."""
