"""Sphinx's settings. `make docs` builds the site, and fails on any broken link."""

project = "jstruct"
extensions = ["myst_parser"]
myst_heading_anchors = 3  # The anchors that GitHub gives, so that one link serves both.
html_theme = "furo"
html_title = "jstruct"
html_show_copyright = False
html_copy_source = False
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
