"""The manual's site. Build it with: sphinx-build -W docs build/site"""

from jeek_connectome import __version__

project, release = "jeek_connectome", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme, html_show_copyright = "furo", False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Scikit-learn makes these methods, and their text links to its own site.
routing = ("fit", "predict", "predict_proba", "decision_function", "score")
autodoc_default_options = {"exclude-members": ",".join(f"set_{name}_request" for name in routing)}
napoleon_use_ivar, napoleon_use_rtype = True, False
sphinx_gallery_conf = {
    "examples_dirs": "../workflows/examples",
    "gallery_dirs": "examples",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "abort_on_example_error": True,
    "write_computation_times": False,
}
