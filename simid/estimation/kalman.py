"""The steady Kalman filter and the sampled model that it runs on, from `numerics`."""

from simid.numerics.dense import leading
from simid.numerics.discretise import sample
from simid.numerics.kalman import resolution, steady_filter

__all__ = ["leading", "resolution", "sample", "steady_filter"]
