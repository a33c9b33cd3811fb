"""The front end for a block of samples in flight. `problem.py` says what is asked."""
