"""Recordings as people have them, brought on to an even time grid.

`sources` opens each format as a `table.Table`. `signals` picks the model's columns from it, `units`
and `stamps` convert them, `splitting` cuts them where time jumps, and `align` resamples them.
"""
