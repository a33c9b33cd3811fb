"""The Markdown tables that the commands print."""

import argparse


def print_table(heads, rows, title=""):
    """Print each row as it comes, since `rows` may be a slow generator."""
    if title:
        print(title, end="\n\n")
    print(_line(heads), "|" + "---|" * len(heads), sep="\n", flush=True)
    for row in rows:
        print(_line(row), flush=True)
    print()


def _line(cells):
    return f"| {' | '.join(map(str, cells))} |"


def print_chosen(tables, description):
    """Print those of `tables`, {function: heads}, that the command line names, or else all."""
    names = [function.__name__ for function in tables]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().tables or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no table {min(unknown)}; choose from {', '.join(names)}")
    for function, heads in tables.items():
        if function.__name__ in chosen:
            print_table(heads, function())
