"""`python -m simid` is the `simid` command."""

import sys

from simid.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
