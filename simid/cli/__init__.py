"""The ``simid`` command: argument parsing only."""
