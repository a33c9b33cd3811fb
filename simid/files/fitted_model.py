"""A fit's result as a model file."""

import json
import re
from collections.abc import Mapping
from typing import Any

from simid.estimation.batch.fit_result import Fit
from simid.files.toml import FORMAT


def fitted_model_text(fit: Fit) -> str:
    """The model file whose start values are the estimates, each with its error as a comment.

    It is meant to be read and edited, so a matrix keeps one row to a line, which the general
    TOML writers do not offer.
    """
    state = "converged" if fit.converged else "did NOT converge"
    lines = [f"# Written by simid fit, which {state}. The start values are the estimates."]
    lines.append(f"format = {FORMAT}")
    tables = fit.model.tables.model_dump(exclude_defaults=True)
    for title, table in tables.items():
        lines += ["", f"[{title}]"]
        for key, value in table.items():
            remark = ""
            if title == "parameters":
                found = fit.parameters[key]
                value = value["start"] if len(value) == 1 else value
                remark = "" if found.status == "fixed" else f"  # standard error {found.stderr:.2g}"
                remark += "" if found.status in ("estimated", "fixed") else f", {found.status}"
            lines.append(f"{_key(key)} = {_value(value)}{remark}")
    return "\n".join(lines) + "\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if not isinstance(value, list | tuple):
        # JSON writes numbers, truth values and text as TOML does, but lets DEL pass.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    items = [_value(each) for each in value]
    if len(value) > 2 and isinstance(value[0], list | tuple):
        return "[\n" + "".join(f"    {each},\n" for each in items) + "]"
    return f"[{', '.join(items)}]"
