"""The published aircraft, which the study of accuracy shares with the tests."""

from analysis.systems.aircraft import *  # noqa: F403
