"""Filling in what earlier releases did not store in a row, so that no other code has to know."""

import json
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from itertools import compress
from math import degrees
from pathlib import Path
from typing import Any

from ...feeders.errors import GridIdError
from ...feeders.meters.tasks import task_of
from ...methods.conditions import Condition
from ...methods.preparation.method import SUFFIX
from ..scoring.questions import QUESTIONS
from .cells import GROUPS, OPTIONAL, Job
from .components import BUILT_IN, targets_in
from .conditions import MONTH, POWER_ERROR, outside
from .fingerprint import Fingerprints
from .identity import FILES, descriptions
from .registry import built_in_class
from .rows import ON_RECORD
from .splits import TEST


def upgraded(rows: Any, stored: Collection[str]) -> Any:
    """Return `rows` as this release would have them. Columns that were not `stored` are empty."""
    old = rows["questions"] == ""
    if (unmarked := (old & (rows["outside"] == "")) | ("outside" not in stored)).any():
        rows.loc[unmarked, "outside"] = _outside(rows[unmarked])
    if not old.any():
        return rows
    rows = rows.assign(
        split=rows["split"].replace("", TEST), scoring=rows["scoring"].replace("", "1")
    )
    for column, texts in _facts(rows[old]).items():
        rows.loc[old, column] = texts
    for group, column in FILES.items():
        from_file = old & (rows[column] == "")
        from_file &= rows["settings"].str.contains(f"{group}.path=", regex=False)
        rows.loc[from_file, column] = _file_versions(rows[from_file])
    return rows


def _facts(rows: Any) -> dict[str, Any]:
    """Work out what was asked and answered from the scores, and the rest from the settings."""

    def has(score: str) -> Any:
        return rows[score].notna()

    def sets(names: str) -> Any:
        return rows["settings"].str.contains(rf"sensors\.(?:{names})=")

    def anywhere(is_true: Any) -> Any:
        return is_true.groupby([rows["scenario"], rows["track"]]).transform("any")

    tasks = {track: task_of(track) for track in set(rows["track"])}
    is_open = {
        "topology": rows["track"].str.endswith("-blind") | anywhere(has("jaccard")),
        "transformers": anywhere(has("pair_jaccard")),
    }
    asked = {
        name: rows["track"].isin([t for t, task in tasks.items() if name in task.questions])
        & is_open.get(name, True)
        for name in QUESTIONS
    }
    has_lines = has("split_jaccard") | (rows["jaccard"] > 0)
    has_ohms = has("tve_x") & ((rows["tve_x"] != 1) | (rows["tve_r"] != 1))
    behaves = has("tve_z") & (rows["tve_z"] != 1)
    answers = {
        "topology": has_lines,
        "impedances": has_ohms | (~has("tve_x") & behaves & (has_lines | ~asked["topology"])),
        "voltages": has_ohms | behaves,
        "phases": has("phase_accuracy"),
        "transformers": has("pair_jaccard")
        & ~rows["outside"].str.contains(Condition.ONE_TRANSFORMER.value),
    }
    errors = "missing|outliers|wrong_clocks|reversed_meters|voltages|voltage_gain|voltage_step_v"
    has_noise = (rows["noise_level"] != 0) | sets(f"{errors}|power_gain|power_angle_deg")
    return {
        "questions": _listed(asked),
        "answers": _listed(answers),
        "on_record": _listed({name: sets(known) for name, known in ON_RECORD.items()}),
        "stands_in_for": rows["feeder"].str.removeprefix("like_").where(rows["split"] != TEST, ""),
        "noise_free": _listed({"yes": ~has_noise & (rows["noise"] != "snr")}),
    }


def _listed(marks: dict[str, Any]) -> list[str]:
    """Return for each row the names of the `marks` that it has."""
    return [", ".join(compress(marks, row)) for row in zip(*marks.values(), strict=True)]


def _outside(rows: Any) -> list[str]:
    """Work out the broken assumptions of the built-in methods, from what the rows do hold."""
    all_metered, feeder = rows["observability"] == 1, rows["feeder"]

    def has(sensors: str) -> Any:
        """Whether a `sensors.` setting matches. Those at their defaults are not listed."""
        return rows["settings"].str.contains(rf"sensors\.(?:{sensors})")

    def number(setting: str, default: float = 0) -> Any:
        found = rows["settings"].str.extract(rf"{setting}=([-+.e\d]+)", expand=False)
        return found.astype(float).fillna(default)

    homes, three_phase = rows["track"] == "homes-blind", rows["phases"] != ""
    split_phase = homes & feeder.str.contains("random_split_phase")
    several = homes & feeder.str.contains("random_transformers")
    fixed_error = (rows["noise"] == "field") * rows["noise_level"] / 300
    faults = has(r"(?:\w+_gain|power_angle_deg|wrong_clocks|reversed_meters|missing|outliers)=")
    late = number("sensors.clock_minutes", 60) / number("loads.step_minutes", 15)
    uncorrectable = (
        has("voltages=")
        | (has("wrong_clocks=") & (late.round(6) % 1 > 0))
        | (has("reversed_meters=") & three_phase)
        | (fixed_error > POWER_ERROR)
        | (number("sensors.power_gain") > POWER_ERROR)
        | (number("sensors.power_angle_deg") > degrees(POWER_ERROR))
    )
    is_broken = {
        Condition.ALL_LOADS_METERED: ~all_metered,
        Condition.LOAD_AT_EVERY_BUS: rows["placement"] == "published",
        Condition.ENDS_METERED: ~all_metered & (has("placement=random") | homes),
        Condition.SOUND_METERS: (fixed_error > 0) | faults | has("voltages="),
        Condition.RADIAL: rows["tve_x"].notna() & rows["unidentifiable_lines"].isna(),  # no bound
        Condition.EXACT_VOLTAGES: (rows["noise_level"] > 0) | has("voltage_step_v=|substeps="),
        Condition.BALANCED: three_phase | (homes & ~split_phase),
        Condition.FIXED_TAPS: three_phase & feeder.str.contains("_regulated|random_unbalanced"),
        Condition.LONG_RECORD: rows["samples"] < MONTH,
        Condition.ONE_TRANSFORMER: several | split_phase,
        Condition.COMMON_PHASES: several,
        Condition.ALL_ANGLES: has("angles="),
        Condition.ALL_POWERS: has("powers=")
        | (has("voltage_only=") & (~all_metered | has("at=loads"))),
        Condition.SOURCE_VOLTAGE: has("busbar=") | several | split_phase,
        Condition.CORRECTABLE_FAULTS: uncorrectable,
        Condition.NO_OUTLIERS_AT_HOMES: homes & has("outliers="),
    }

    @cache
    def listed(method: str, *broken: bool) -> str:
        conditions = set(Condition) - set(compress(is_broken, broken))
        return outside(built_in_class(method), method.endswith(SUFFIX), conditions)

    return list(map(listed, rows["method"], *is_broken.values()))


def _file_versions(rows: Any) -> Any:
    """Number the versions of a file, if the same settings gave several scenarios as it was edited.

    Where the file was is not known.
    """
    alike = rows["scenario"].groupby(descriptions(rows))
    numbers = alike.transform(lambda keys: keys.factorize()[0] + 1).astype(str)
    return ("@version " + numbers).where(alike.transform("nunique") > 1, "")


def with_files_checked(rows: Any, new: Any, folder: Path) -> Any:
    """Record the files of the old `rows` that name a file of the `new` ones by the same path.

    Such a row is of the file's present version if its settings still give its scenario's key.
    """
    paths = {pair for text in set(new["config"]) for pair in _paths(text)}
    if not paths:
        return rows
    unplaced = rows[rows[list(FILES.values())].map(lambda text: text[:1] in "@").all(axis=1)]
    rows = rows.copy()
    for scenario, text in unplaced.groupby("scenario")["config"].first().items():
        if paths.isdisjoint(_paths(text)):
            continue
        with suppress(GridIdError):
            job = job_of(text)
            for column, version in job.file_columns(folder).items():
                mark = "-earlier" * (job.key != scenario)
                rows.loc[unplaced.index[unplaced["scenario"] == scenario], column] = (
                    version and version + mark
                )
    return rows


def job_of(config: str) -> Job:
    """Return the scenario of a row. A results file does not get to run other code than gridid's."""
    settings = json.loads(config) | {"timeout": 1, "prepared": False}
    if not all(
        t.startswith(BUILT_IN) for t in targets_in([settings.get(g) for g in (*GROUPS, *OPTIONAL)])
    ):
        raise GridIdError("the scenario is made by the user's code")
    return Job(settings, Fingerprints(), methods={})


def _paths(config: str) -> set[tuple[str, Path]]:
    groups = json.loads(config or "{}")
    return {(g, Path(path).resolve()) for g in FILES if (path := groups.get(g, {}).get("path"))}
