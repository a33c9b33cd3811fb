"""The built-in laws by name, and the [control] table, which holds the keys of them all."""

from typing import TYPE_CHECKING

from pydantic import field_validator

from simid.base.errors import require_known
from simid.base.settings import Positive, Settings
from simid.control import lqr, partial, poles
from simid.control.interface import Feedback

LAWS: dict[str, type[Feedback]] = {
    "lqr": lqr.Lqr,
    "poles": poles.Poles,
    "partial": partial.Partial,
}

if TYPE_CHECKING:
    _LawKeys = Settings
else:
    _LawKeys = type("_LawKeys", tuple(dict.fromkeys(law.Keys for law in LAWS.values())), {})


class ControlSettings(_LawKeys):
    """The keys that every law shares. `rate` is in Hz."""

    law: str = "lqr"
    rate: Positive = 50.0
    measured: tuple[str, ...] | None = None
    gain_limit: Positive = 20.0

    @field_validator("law")
    @classmethod
    def _known_law(cls, law: str) -> str:
        require_known("the law", [law], LAWS)
        return law

    @property
    def ignored(self) -> list[str]:
        """The keys that are set, but belong to another law than the chosen one."""
        own = LAWS[self.law].Keys.model_fields
        others = {key: each for key, each in _LawKeys.model_fields.items() if key not in own}
        return [key for key, each in others.items() if getattr(self, key) != each.default]
