"""The parts of `analysis/validation/seyler_study.py`."""
