"""Results from folders of format 2, which version 0.2 wrote: a module for each kind.

That format spread a result over summary.json, the CSV files and a few arrays. It no longer
changes, so a new field of a result takes its default here and needs no line.
"""
