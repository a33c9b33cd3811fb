"""simid fit."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simid.base.errors import InputError
from simid.cli import options

if TYPE_CHECKING:
    from simid.data.recording import Log
    from simid.model.model import Model


def fit(
    model: options.ModelFile,
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="The recordings, or one file for each topic."),
    ],
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="FROM:TO",
            help="Use these seconds of each LOG as one manoeuvre. May be repeated.",
        ),
    ] = None,
    hold_out: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N|FILE",
            help="Predict manoeuvre number N, or another log, without fitting it. May be repeated.",
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="output-error, or filter-error for turbulence and unstable airframes.",
        ),
    ] = None,
    screen: options.Screen = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="How to compute sensitivities: cm or clde.")
    ] = "cm",
    out: options.Out = None,
) -> None:
    """Estimate a model's parameters from recorded manoeuvres."""
    from simid.data.logs.reader import read_log
    from simid.estimation.batch.fit import fit as estimate
    from simid.files.toml import load_model

    cuts: dict[str, Any] = {"time_ranges": [_range(text) for text in ranges]} if ranges else {}
    loaded = load_model(model)
    folder = options.result_folder(out, "fit", model)
    fitted, held = _split(loaded, read_log(logs, loaded, **cuts), hold_out or [])
    changes: dict[str, Any] = {}
    if estimator is not None:
        changes["estimator"] = estimator
    if screen is not None:
        changes["screen"] = screen
    options.deliver(estimate(loaded, fitted, hold_out=held, method=method, **changes), folder)


def _range(text: str) -> tuple[float, float]:
    try:
        first, last = map(float, text.split(":"))
    except ValueError:
        first = math.nan
        last = math.nan
    if not -math.inf < first < last < math.inf:
        raise InputError(f"--range needs FROM:TO in seconds, such as 10:25, but got {text!r}")
    return first, last


def _split(model: "Model", log: "Log", hold_out: list[str]) -> tuple["Log", list["Log"]]:
    """The manoeuvres to fit, and those to hold out."""
    from simid.data.logs.reader import read_log
    from simid.data.recording import Log

    numbered = dict(enumerate(log.manoeuvres, start=1))
    count = len(numbered)
    held = []
    files = []
    for text in dict.fromkeys(hold_out):
        if not (text.isdecimal() and len(text) < 10):
            files.append(text)
        elif int(text) in numbered:
            held.append(Log((numbered.pop(int(text)),)))
        else:
            raise InputError(
                f"--hold-out {text}: the manoeuvres are numbered 1 to {count}; "
                "give one of those, or cut a log into more with --range"
            )
    if files:
        held.append(read_log(files, model))
    return Log(tuple(numbered.values()), log.notes, log.warnings), held
