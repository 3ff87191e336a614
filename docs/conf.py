"""For `sphinx-build -W docs build/site`. It needs farsa installed, with the extra `docs`."""

from typing import Any

project = "farsa"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = "farsa"
html_show_copyright = html_copy_source = False

default_role = "py:obj"  # A name in single backticks links to its entry, if it has one.
autodoc_typehints = "none"  # The docstrings have the types, in words.
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_use_ivar = True
strip_signature_backslash = True  # Without it, `coef_` is read as a link, and loses its underscore.


def is_foreign(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Members that a class has from scikit-learn, SciPy or dict are in their manuals."""
    function = getattr(member, "fget", None) or getattr(member, "compute", member)
    return skip or not getattr(function, "__module__", "").startswith("farsa")


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", is_foreign)
