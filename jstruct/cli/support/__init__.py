"""What the commands share besides their flags."""
