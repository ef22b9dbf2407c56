"""Sphinx settings."""

project = "sklearn-gctf"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 2

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_show_copyright = False
html_theme_options = {"page_width": "1200px"}
