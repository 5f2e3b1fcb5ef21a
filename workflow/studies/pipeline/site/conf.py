"""Sphinx's settings. build.py gathers the pages that they apply to."""

from pathlib import Path

import covregrf

project = html_title = "covregrf"
release = covregrf.__version__
root_doc = "README"
include_patterns = [
    *("README.md", "docs/*.md", "data/README.md", "figures/*.md"),
    *("notebooks/**.ipynb", "reference.rst", "reference/*"),
]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "studies.pipeline.site.formulas",
    "studies.pipeline.site.links",
    "studies.pipeline.site.pictures",
    "studies.pipeline.site.public_names",
]

# Markdown means here what it means in the repository and in Jupyter.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: quoted values must stay fit to copy
# A user's notebook may skip a level of headings, or hold code that Pygments cannot colour.
suppress_warnings = ["myst.header", "misc.highlighting_failure"]

nb_execution_mode = "off"  # the workflow has run the notebooks
nb_ipywidgets_js: dict = {}  # widgets would need scripts from the network, so they show as text
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_merge_streams = True
nb_render_markdown_format = "myst"
nb_code_prompt_show = nb_code_prompt_hide = "Code"

templates_path = [str(Path(__file__).with_name("templates"))]
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
default_role = "py:obj"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
strip_signature_backslash = True  # without it, nodesize_ would lose its underscore

copybutton_exclude = ".linenos, .gp, .go"  # an example is copied without its prompts and output

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_scaled_image_link = False  # pictures.py links every image
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser would have to fetch pages, which file:// forbids
