"""`python -m simid` is the `simid` command."""

import sys

from simid.cli.main import program

if __name__ == "__main__":
    sys.exit(program())
