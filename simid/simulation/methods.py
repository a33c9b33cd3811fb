"""The methods that a scenario can fly: each estimator with its law, and the baselines."""

from simid.estimation.online.registry import ESTIMATORS

BASELINES = {
    "ideal": "a controller that knows the true parameters",
    "fixed": "fixed gains",
    "best-fixed": "the best fixed gains",
}
"""The methods that have no estimator, and what a report calls them."""

BUILT_IN = (*ESTIMATORS, *BASELINES)
DEFAULT = ("cm", "clde", "fixed", "ideal")
