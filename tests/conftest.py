"""Seeded property tests, with no deadline because the first call compiles."""

from hypothesis import HealthCheck, settings

settings.register_profile(
    "simid", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("simid")
