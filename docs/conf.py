"""Settings of the manual's site. Build it with ``make docs``."""

import sys
from pathlib import Path

from colloidfp import __version__

sys.path.insert(0, str(Path(__file__).parent))

project, release = "colloidfp", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "site_parts"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "colloidfp"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
