"""A report as one HTML page that needs no other file, no script and no network."""

import base64
import html
from collections.abc import Iterable, Sequence

from simid.base.version import VERSION
from simid.files.formats import FORMAT, json_text
from simid.report.document import Plot, Report, Table
from simid.report.style import svg
from simid.report.text import cell, numeric_columns, printable

_HEAD = f"""<!doctype html>
<html lang="en-GB">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="generator" content="simid {VERSION}">
<meta name="format" content="{FORMAT}">"""

_CSS = """
body { font: 15px/1.5 system-ui, Arial, sans-serif; color: #1b1f24; background: #fff;
       max-width: 1100px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin: 0 }
h2 { font-size: 1.1rem; margin: 2rem 0 .2rem; break-after: avoid }
p { margin: .3rem 0 }
img { width: 100% }
pre { font-size: 12px; overflow-x: auto }
details { margin: 2rem 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e1e4e8 }
th { border-bottom-color: #57606a; vertical-align: bottom }
.number { text-align: right }
.scroll { overflow-x: auto }
.caption { color: #57606a; font-size: 14px }
.conclusion, .warnings { margin: 1rem 0; padding: .5rem 1rem; border-left: 4px solid }
.conclusion { background: #f2f5f8; border-color: #57606a }
.conclusion p:first-child { font-size: 1.15rem; font-weight: 600 }
.warnings { background: #fdf3f0; border-color: #c1121f }
"""


def page(report: Report) -> str:
    """The page: the conclusion, the warnings, the sections in order, the notes and the settings."""
    seed = "" if report.seed is None else f", seed {report.seed}"
    settings = "\n".join(map(_text, json_text(report.settings).split("\n")))
    parts = [
        _HEAD,
        f"<title>{_text(report.title)}</title>",
        f"<style>{_CSS}</style>",
        f"<h1>{_text(report.title)}</h1>",
        _caption(f"simid {report.command}, version {report.version}{seed}"),
        _paragraphs("conclusion", report.conclusion),
        _paragraphs("warnings", report.warnings),
        *map(_section, report.sections),
        "<h2>Notes</h2>" + _paragraphs("notes", report.notes) if report.notes else "",
        f"<details><summary>Settings</summary><pre>{settings}</pre></details>",
        "</html>\n",
    ]
    return "\n".join(parts)


def fragment(report: Report) -> str:
    """The part that is also printed, for a notebook, whose own style it takes."""
    tables = [each for each in report.sections if isinstance(each, Table) and each.brief]
    remarks = [f"Warning: {each}" for each in report.warnings]
    remarks += [f"Note: {each}" for each in report.notes]
    parts = [
        f"<h4>{_text(report.title)}</h4>",
        _paragraphs("conclusion", report.conclusion),
        *(f"<p><b>{_text(each.title)}</b></p>{_table(each)}" for each in tables if each.rows),
        _paragraphs("notes", remarks),
    ]
    # The classes keep a notebook from taking a $ in a name for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(text: str) -> str:
    return html.escape(printable(text))


def _caption(text: str) -> str:
    return f'<p class="caption">{_text(text)}</p>' if text else ""


def _paragraphs(kind: str, sentences: Sequence[str]) -> str:
    body = "".join(f"<p>{_text(each)}</p>" for each in sentences)
    return f'<div class="{kind}">{body}</div>' if body else ""


def _section(section: Table | Plot) -> str:
    if isinstance(section, Table) and not section.rows:
        return ""
    body = _table(section) if isinstance(section, Table) else _image(section)
    return f"<h2>{_text(section.title)}</h2>{_caption(section.caption)}{body}"


def _table(table: Table) -> str:
    classes = [' class="number"' if number else "" for number in numeric_columns(table.rows)]

    def row(tag: str, values: Iterable[object]) -> str:
        pairs = zip(values, classes, strict=True)
        return "<tr>" + "".join(f"<{tag}{c}>{_text(cell(v))}</{tag}>" for v, c in pairs) + "</tr>"

    rows = [row("th", table.columns), *(row("td", each) for each in table.rows)]
    return '<div class="scroll"><table>' + "\n".join(rows) + "</table></div>"


def _image(plot: Plot) -> str:
    data = base64.b64encode(svg(plot.draw)).decode()
    return f'<img alt="{_text(plot.title)}" src="data:image/svg+xml;base64,{data}">'
