"""Recordings as people have them, brought on to an even time grid.

`delimited`, `matlab`, `px4` and `frames` each present their source as a `table.Table`. `reader`
picks the model's signals from it, `units` and `stamps` convert them, and `align` splits and
resamples them.
"""
