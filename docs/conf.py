"""Sphinx settings. The pages are plain Markdown, and read as well without it."""

project = "dtcwt_torch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
napoleon_custom_sections = ["Shape"]
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "Module,Dataset,tuple",
    "exclude-members": "extra_repr",
}
