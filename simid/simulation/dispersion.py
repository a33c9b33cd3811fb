"""The [dispersions] table of a scenario: how values vary from one Monte Carlo trial to the next."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from simid.base.errors import InputError
from simid.base.settings import NonNegative, Number, Settings


class Dispersion(Settings):
    """The distribution of one scenario value.

    `normal` is (mean, standard deviation), `uniform` is (low, high), and `list` holds values that
    are equally likely. If `relative`, what is drawn multiplies the scenario's own value.
    """

    normal: tuple[Number, NonNegative] | None = None
    uniform: tuple[Number, Number] | None = None
    list: Annotated[tuple[Any, ...], Field(min_length=1)] | None = None
    relative: bool = False

    @model_validator(mode="before")
    @classmethod
    def _quoted_key(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and any(isinstance(each, Mapping) for each in data.values()):
            raise ValueError(
                'put a dotted key in quotes and numbers in a list: "a.b" = { normal = [0, 1] }'
            )
        return data

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if sum(each is not None for each in (self.normal, self.uniform, self.list)) != 1:
            raise ValueError("give exactly one of normal, uniform and list")
        if self.uniform and not 0 <= self.uniform[1] - self.uniform[0] < np.inf:
            raise ValueError(f"uniform needs [low, high], but got {[*self.uniform]}")
        if self.relative and not all(map(_is_number, self.list or ())):
            raise ValueError("a relative list holds factors; give numbers")
        return self

    def draw(self, rng: np.random.Generator, nominal: Any) -> Any:
        """One value, for a setting whose value in the scenario is `nominal`."""
        if self.normal:
            value = rng.normal(*self.normal)
        elif self.uniform:
            value = rng.uniform(*self.uniform)
        else:
            assert self.list
            value = self.list[rng.integers(len(self.list))]
        if not self.relative:
            return value
        if not _is_number(nominal) or nominal == 0:
            raise InputError(
                f"relative needs a number other than zero to scale, but the scenario has "
                f"{nominal!r}; disperse the value itself"
            )
        return nominal * value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
