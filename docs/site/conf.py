"""Sphinx's settings for `make docs`. The site is made of the repository's own Markdown pages."""

import os
from importlib.metadata import version as version_of
from typing import Any
from xml.etree.ElementTree import tostring

import ziamath
from docutils import nodes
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
    "CHANGELOG.md",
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
# A shape such as (samples, buses) is no type to link to, so types stay plain text.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "gridid"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # which would need a web server
html_math_renderer = "svg"
copybutton_exclude = ".gp, .go"  # prompts and output
ziamath.config.svg2 = False  # or formulas on one page would share ids
ziamath.config.precision = 2


def _typeset(translator: Any, node: nodes.Element) -> None:
    """Draw a formula as SVG, so that the site needs no script or font from a network."""
    inline = isinstance(node, nodes.math)
    formula = ziamath.Latex(" ".join(node.astext().split()), size=18, inline=inline)
    svg = formula.svgxml()
    svg.attrib |= {"role": "img", "aria-label": node.astext()}
    _, top, _, height = map(float, svg.attrib["viewBox"].split())
    svg.set("style", f"vertical-align: {-(top + height):.1f}px")
    tag = "span" if inline else "div"
    translator.body.append(f'<{tag} class="formula">{tostring(svg, "unicode")}</{tag}>')
    raise nodes.SkipNode


def _is_a_tuples_field(app: Sphinx, kind: str, name: str, member: Any, *_: Any) -> bool | None:
    """Such a field is described with its class, and has only a stock docstring of its own."""
    return (member.__doc__ or "").startswith("Alias for field") or None


def _add_each_commands_help(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/commands":
        os.environ["COLUMNS"] = "88"
        commands: Any = next(one for one in parser()._actions if one.dest == "command").choices
        for name in COMMANDS:
            source[0] += f"\n## gridid {name}\n\n```text\n{commands[name].format_help()}```\n"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("svg", (_typeset, None), (_typeset, None))
    app.connect("autodoc-skip-member", _is_a_tuples_field)
    app.connect("source-read", _add_each_commands_help)
