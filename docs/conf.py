"""Sphinx's settings. Build the site with `python3 scripts/run.py docs`."""

from mixed_traffic_env import __version__

project = "mixed-traffic"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # an entry may name several

html_theme = "furo"
html_title = project
html_show_copyright = False
