"""A scenario, the SimPy loop that flies it, and its result."""
