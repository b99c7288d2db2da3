"""Sphinx's settings for `make docs`. The site is made of the repository's own Markdown pages."""

import os
from importlib.metadata import version as version_of
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

from gridid.benchmarks.cli import COMMANDS, parser

project, release = "gridid", version_of("gridid")
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_external_toc",
]

include_patterns = [
    "README.md",
    "docs/**",
    "results/*/leaderboard.md",
    "results/papers/*/README.md",
    "results/targets/*/README.md",
]
exclude_patterns = ["docs/site", "results/runs"]
external_toc_path = "docs/site/contents.yml"
use_multitoc_numbering = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "gridid"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"
copybutton_exclude = ".gp, .go"  # prompts and output


def _typeset(translator: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no script from a network."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def _add_each_commands_help(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/commands":
        os.environ["COLUMNS"] = "88"
        commands: Any = next(one for one in parser()._actions if one.dest == "command").choices
        for name in COMMANDS:
            source[0] += f"\n## gridid {name}\n\n```text\n{commands[name].format_help()}```\n"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("source-read", _add_each_commands_help)
