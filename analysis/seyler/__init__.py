"""The parts of `analysis/seyler_study.py`."""
