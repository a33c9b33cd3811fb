"""The model's signals in a table: which columns they are, in which units, at which times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.text import naming
from simid.data.logs import units
from simid.data.logs.stamps import Stamps, to_seconds
from simid.data.logs.table import Table, describe, find_column, find_time
from simid.model.log_settings import LogSettings


class Signal(NamedTuple):
    """A signal in the model's unit, with NaN for blanks. Signals may share one `stamps`."""

    name: str
    values: Floats
    stamps: Stamps


def read_signals(
    table: Table, wanted: Mapping[str, str | None], settings: LogSettings
) -> list[Signal]:
    """Read the signals that `wanted` names. Its values are the model's units, where it has any."""
    columns = _signal_columns(table, wanted, settings)
    clocks = {name: _time_column(table, name, columns, settings) for name in wanted}
    factors = {name: _factor(table, name, columns[name], wanted[name], settings) for name in wanted}
    times = sorted({i for i in clocks.values() if i is not None})
    arrays = table.read(sorted(set(columns.values())), times)
    for i, array in arrays.items():
        limits.check("rows", len(array), limits.SAMPLES, "cut the log")
        if array.dtype.kind == "f":
            array[np.isin(array, settings.missing_values)] = np.nan
            _check_values(table, i, array)
    stamps: dict[int | None, Stamps] = {}
    for i in times:
        with naming(describe(table.columns, i)):
            given = settings.time.unit if settings.time else None
            stamps[i] = to_seconds(arrays[i], given or _time_unit(table, i), table.notes)
    signals = []
    for name in wanted:
        entry, values, clock = settings.signal(name), arrays[columns[name]], clocks[name]
        if clock not in stamps and settings.sample_rate:
            stamps[clock] = Stamps(np.arange(len(values)) / settings.sample_rate, 0.0, 1e-12)
        if len(values) != len(stamps[clock].seconds):
            raise InputError(
                f"log.{name}: there are {len(values)} values for {len(stamps[clock].seconds)} "
                "time stamps; give the signal its own time column"
            )
        values = values * (factors[name] * entry.scale) + entry.offset
        _check_values(table, columns[name], values)
        signals.append(Signal(name, values, stamps[clock]))
    return signals


def _signal_columns(
    table: Table, names: Mapping[str, str | None], settings: LogSettings
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name in names:
        given = settings.signal(name).column
        with naming(f"log.{name}"):
            index = find_column(table.columns, given or name)
            if index in columns.values() and not given:
                raise InputError(f"{describe(table.columns, index)} is taken; name its own column")
        columns[name] = index
    return columns


def _time_column(
    table: Table, name: str, columns: Mapping[str, int], settings: LogSettings
) -> int | None:
    """None where rows are only counted."""
    if settings.time is False:
        return None
    key = settings.signal(name).time or settings.time.column
    with naming(f"log.{name}.time" if settings.signal(name).time else "log.time"):
        index = find_time(table.columns, key, columns[name], columns.values())
        if index is None and settings.sample_rate is None:
            raise InputError(
                f"no time column was found for {name!r}; give its name or number, or give "
                "log.sample_rate if the rows are evenly spaced"
            )
        if index in columns.values():
            raise InputError("the time and a signal have the same column; correct one of them")
    if index is None:
        table.notes.append("no time column was found, so the rows are spaced by log.sample_rate")
    return index


def _time_unit(table: Table, index: int) -> str | None:
    """A heading's unit. Words such as "(UTC)" are none."""
    unit = table.columns[index].unit
    if unit and not units.parse_unit(unit) and not units.is_plain(unit):
        table.notes.append(f"the time stamps are marked {unit!r}, which is no unit simid knows")
        return None
    return unit


def _factor(
    table: Table, name: str, index: int, wanted: str | None, settings: LogSettings
) -> float:
    """The factor to the model's unit. Every unit that the file states is used or remarked on."""
    column, entry = table.columns[index], settings.signal(name)
    if wanted is None and units.parse_unit(own := units.split_heading(name)[1] or ""):
        wanted = own
    found = entry.unit or column.unit
    with naming(f"log.{name}"):
        if found is None:
            if units.mentions_degrees(column.label) and column.label != name:
                raise InputError(f'{column.label!r} seems to be in degrees; give a unit or "none"')
            return 1.0
        factor = units.conversion(found, wanted)
        if factor is None and entry.unit:
            raise InputError(
                f"there is no known unit to convert {found!r} to; give the model's unit in "
                'model.units, or give unit = "none" and a scale'
            )
        if factor not in (None, 1.0) and entry.unit is None and entry.scale != 1.0:
            raise InputError(
                f"the scale would come on top of converting from {found}; give unit = "
                f'"{found}" to have both, or unit = "none" for the scale alone'
            )
    if entry.unit and column.unit and units.parse_unit(column.unit) != units.parse_unit(found):
        table.notes.append(f"{name}: the log says {column.unit!r}, but [log]'s {found!r} was used")
    if factor is None:
        table.notes.append(f"{name}: marked {found!r} and used as it stands")
    elif factor != 1.0:
        table.notes.append(f"{name}: converted from {found} to {wanted or 'radians'}")
    return factor or 1.0


def _check_values(table: Table, index: int, values: Floats) -> None:
    where = describe(table.columns, index)
    if np.isnan(values).all():
        raise InputError(f"{where} holds no values; check the file or choose another column")
    if (huge := np.abs(values) > 1e150).any():
        row = int(huge.argmax())
        raise InputError(
            f"{table.place(row)}, {where}: {values[row]:g} is no measurement; correct it, or "
            "empty it if the value is missing"
        )
