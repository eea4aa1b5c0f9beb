"""Word clusters."""
