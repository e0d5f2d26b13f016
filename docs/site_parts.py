"""The parts of the site that Sphinx makes from the package, or from pages that are plain Markdown."""

import inspect
import re
from importlib import import_module
from typing import Any

import typer
from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.shell import BashLexer
from sphinx.application import Sphinx

from colloidfp import cli

_MARK = re.compile(r"^<!-- generated: ([\w.]+) -->$", re.MULTILINE)
_LISTED_PAGE = re.compile(r"^(?:- |\| )\[[^]]+\]\(([\w/-]+)\.md\)", re.MULTILINE)


def commands() -> str:
    """A section for each command, with its --help."""
    program: Any = typer.main.get_command(cli._build())
    sections = []
    for name, command in program.commands.items():
        context = command.context_class(command, info_name=f"colloidfp {name}", terminal_width=88)
        sections.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)


def docstrings(path: str) -> str:
    """The entry of an object, or those of a module's public names with its functions first."""
    home, _, name = path.rpartition(".")
    found = getattr(import_module(home), name) if home else import_module(path)
    if inspect.ismodule(found):
        names = [name for name in found.__all__ if callable(getattr(found, name))]
        names.sort(key=lambda name: (inspect.isclass(getattr(found, name)), name))
        return "\n\n".join(docstrings(f"{path}.{name}") for name in names)
    if not inspect.isclass(found):
        directive = f"autofunction:: {path}"
    elif issubclass(found, Exception):
        directive = f"autoexception:: {path}"
    else:
        inherited = "\n   :inherited-members:" if name == "Result" else ""
        directive = f"autoclass:: {path}()\n   :members:\n   :exclude-members: model_config, model_post_init{inherited}"
    return f"```{{eval-rst}}\n.. {directive}\n```"


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    """Fill in a page's generated parts, and make the sidebar from the links that an index page lists."""
    source[0] = _MARK.sub(
        lambda mark: commands() if mark[1] == "commands" else docstrings(mark[1]), source[0]
    )
    if page.endswith("index") and (listed := _LISTED_PAGE.findall(source[0])):
        title, _, body = source[0].partition("\n")
        source[0] = "\n".join([title, "", "```{toctree}", ":hidden:", *listed, "```", body])


def number_references(
    app: Sphinx, what: str, name: str, item: object, options: Any, lines: list[str]
) -> None:
    """Keep a docstring's references as plain numbers: as footnotes, those of one page would collide."""
    lines[:] = [
        re.sub(r"^\.\. (\[\d\])|(\[\d\])_", lambda found: found[1] or found[2], line) for line in lines
    ]


def skip_fields(app: Sphinx, what: str, name: str, item: object, skip: bool, options: Any) -> bool | None:
    """Leave out the fields of a named tuple, which its class has already described."""
    return True if (item.__doc__ or "").startswith("Alias for field") else None


def typeset(writer: Any, node: nodes.Element) -> None:
    """Write an equation as MathML, which a browser sets without a script or a network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand)
    app.connect("autodoc-process-docstring", number_references, priority=400)
    app.connect("autodoc-skip-member", skip_fields)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.add_lexer("console", BashLexer)  # the blocks hold commands without a prompt
