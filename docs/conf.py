"""The configuration of the manual."""

import sklearn_lowrank

project = "sklearn-lowrank"
release = sklearn_lowrank.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = project
html_show_copyright = False
default_role = "literal"
smartquotes = False  # values such as "auto" are there to be copied

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

templates_path = ["templates"]
exclude_patterns = ["templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
    "capture_repr": (),
}
