"""The truth for sensitivities, which the study of accuracy shares with the tests."""

from analysis.systems.reference import *  # noqa: F403
