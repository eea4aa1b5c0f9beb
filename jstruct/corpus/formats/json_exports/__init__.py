"""JSON and JSON lines, as annotation tools export them."""
