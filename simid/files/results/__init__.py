"""A result is written and read back here, from its own fields.

summary.json and the CSV files are for people. `load` takes a result from arrays.npz, which
`fields` writes. `format_1` upgrades the oldest folders to format 2, and `format_2` reads those.
"""
