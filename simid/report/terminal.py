"""A report's short form, for the terminal."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from simid.report.document import Report, Table
from simid.report.text import cell, numeric_columns, printable


def show(report: Report) -> None:
    """Print the conclusion, the brief tables, the warnings and the notes."""
    say(report.title, "bold")
    for sentence in report.conclusion:
        say(sentence)
    say("")
    for section in report.sections:
        if isinstance(section, Table) and section.brief:
            show_table(section)
    for warning in report.warnings:
        say(f"Warning: {warning}", "yellow")
    for note in report.notes:
        say(f"Note: {note}")


def say(text: str, style: str = "") -> None:
    """Print one line of plain text."""
    Console().print(Text(printable(text), style), soft_wrap=True)


def show_table(table: Table) -> None:
    """Print a table. Nothing is cut short, and a pipe or a file gets each row on one line."""
    if not table.rows:
        return
    shown = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False
    )
    for name, number in zip(table.columns, numeric_columns(table.rows), strict=True):
        shown.add_column(Text(cell(name)), justify="right" if number else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*(Text(cell(value)) for value in row))
    Console(width=None if Console().is_terminal else 250).print(shown, "")
