"""The identifier of `cm` and `clde`. Start reading at `cycle.py`."""
