"""A replay from its folder."""

from simid.data.recording import Manoeuvre
from simid.data.screening import Fault
from simid.estimation.online.replay import Replay
from simid.files.saved import Saved
from simid.model.model import Model
from simid.report.restore.flight import history

NOT_IN_FORMAT_1 = "the recorded signals"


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
    for k, each in enumerate(summary.get("manoeuvres", ()), start=1):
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
        notes=(),
        faults=tuple(Fault(**fault) for fault in summary.get("faults", ())),
    )
