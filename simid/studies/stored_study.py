"""A study from its store alone: whichever trials it holds, of this version or an earlier one."""

from dataclasses import replace
from pathlib import Path

from simid.base.errors import InputError
from simid.studies.monte_carlo import MonteCarlo, collect
from simid.studies.store import ABOUT, CODE, ORDER, WRITER, read_store
from simid.studies.stored_scenario import stored_scenario
from simid.studies.trial_plan import Plan, StudySettings


def stored_study(
    path: Path, name: str, description: str = "", summarised_trials: int | None = None
) -> MonteCarlo:
    """The study in the store at `path`. Format 1 kept no `name` or `description` of its own, and is
    known to be finished only if a summary counts as many trials as it holds."""
    with read_store(path) as (tables, stored):
        about = {"name": name, "description": description} | tables.pop(ABOUT, {})
        version, order, own_code = (tables.pop(key) for key in (WRITER, ORDER, CODE))
        given = {key: tables.pop(key) for key in ("seed", "sweep", "tolerance")}
        given["sweep"] = {key: given["sweep"][key] for key in order}
        tables["description"] = about["description"]
        scenario = stored_scenario(tables, str(about["name"]), own_code)
        if (last := max(stored.numbers(), default=None)) is None:
            raise InputError(f"{path} holds no finished trial; run the study again")
        points = Plan(scenario, StudySettings.parse(given | {"runs": 1})).points
        runs = max(about.get("runs", 1), last // points + 1)
        plan = Plan(scenario, StudySettings.parse(given | {"runs": runs}))
        study = collect(plan, stored, 0)
        count_is_known = "runs" in about or summarised_trials == study.runs
        return replace(study, version=str(version), count_is_known=count_is_known)
