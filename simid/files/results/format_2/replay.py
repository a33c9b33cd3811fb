"""A replay from its folder."""

from simid.data.recording import Manoeuvre
from simid.data.screening import Fault
from simid.estimation.online.replay import Replay
from simid.files.results.format_2 import remarks
from simid.files.results.format_2.flight import history
from simid.files.results.saved import Saved
from simid.model.model import Model


def restore(saved: Saved) -> Replay:
    """The replay."""
    summary = saved.summary
    table = saved.table("estimates")
    tables = dict(summary["settings"])
    method = tables.pop("method")
    settings = dict(tables.pop("identifier"))
    model = Model(tables)
    period = 1 / settings.pop("rate")
    manoeuvres = []
    for k, each in enumerate(summary["manoeuvres"], start=1):
        kept = saved.arrays(f"manoeuvre-{k}")
        manoeuvres.append(
            Manoeuvre(
                each["name"], each["dt_s"], kept["u"], kept["y"], each["start_s"], kept.get("marks")
            )
        )
    return Replay(
        model,
        method,
        settings,
        period,
        tuple(manoeuvres),
        history(model, table, summary),
        table["cost_s"][1:],
        notes=remarks.own(saved, "notes"),
        warnings=remarks.own(saved, "warnings"),
        faults=tuple(Fault(**fault) for fault in summary["faults"]),
    )
