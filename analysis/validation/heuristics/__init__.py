"""What each heuristic buys: see `__main__`."""
