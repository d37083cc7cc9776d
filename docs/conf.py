"""Sphinx builds the reference site from these pages and the docstrings. Any warning fails it."""

import inspect

from sphinx.util.logging import getLogger

import gpu_cusum

project = html_title = "gpu-cusum"
release = gpu_cusum.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
# Options such as --auto must not get a typographer's dash.
smartquotes = False
# The docstrings give the types in words, and `x` in them is code.
autodoc_typehints, default_role = "none", "code"
autodoc_member_order, add_module_names = "groupwise", False
napoleon_google_docstring, napoleon_use_ivar = False, True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 400


def require_every_public_name(app, environment):
    listed = environment.get_domain("py").objects
    for name in gpu_cusum.__all__:
        is_described = name == "__version__" or inspect.getdoc(getattr(gpu_cusum, name))
        if f"gpu_cusum.{name}" not in listed or not is_described:
            getLogger(__name__).warning("the public name %s is not documented", name)


def setup(app):
    app.connect("env-check-consistency", require_every_public_name)
