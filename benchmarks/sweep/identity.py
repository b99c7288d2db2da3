"""Which rows of results are of the same cell, method or file, so that none is lost or confused."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

# By group, the column that names the file that it was read from: PATH@HASH.
FILES = {"feeder": "feeder_file", "loads": "loads_file"}
DESCRIPTION = ["feeder", "noise_level", "observability", "samples", "seed", "split", "noise"]
DESCRIPTION += ["loads", "placement", "settings"]


def entrants(rows: Any) -> pd.MultiIndex:
    """Return what tells the rows' methods apart. A submitted one's only setting is its track."""
    track = rows["track"].where(rows["submitted"] != "", "")
    return pd.MultiIndex.from_arrays([rows["method"], rows["method_settings"], track])


def row_keys(rows: Any) -> pd.MultiIndex:
    """Return each row's scenario and entrant. A table has one row for each of these."""
    return pd.MultiIndex.from_frame(entrants(rows).to_frame().assign(at=list(rows["scenario"])))


def descriptions(rows: Any) -> Any:
    """Return each scenario's settings as text. Unlike its key, they outlast a file's edit."""
    held_out = [json.loads(config or "{}").get("held_out") for config in rows["config"]]
    described = rows[DESCRIPTION].assign(held_out=held_out).itertuples(index=False, name=None)
    return pd.Series(list(map(repr, described)), rows.index, dtype=object)


def path_from(folder: Path, path: Path) -> str:
    """Name a file by its path from the result `folder`, which lasts if a whole project moves."""
    path, folder = path.resolve(), folder.resolve()
    return Path(os.path.relpath(path, folder) if path.anchor == folder.anchor else path).as_posix()


def file_version(path: Path, contents: str, folder: Path) -> str:
    return f"{path_from(folder, path)}@{contents}"


def method_file(target: str, folder: Path) -> str:
    """Return the file that `target` names from the working folder, or "" if it names none."""
    where, _ = split_target(target)
    path = Path(where if where.endswith(".py") else where.replace(".", "/") + ".py").expanduser()
    return path_from(folder, path) if path.is_file() else ""


def replaced_by(rows: Any, earlier: Any, folder: Path) -> Any:
    """Mark the `earlier` rows of the cells that `rows` have too.

    The row of a file stays beside that of its copy, as either file may be edited later.
    """
    replaced = row_keys(earlier).isin(row_keys(rows)) | earlier["cell"].isin(rows["cell"])
    for column in FILES.values():
        copies = ~earlier[column].map(_path).isin(rows[column].map(_path))
        present = [f for f in set(earlier[column][copies]) if (folder / _path(f)).is_file()]
        replaced &= ~earlier[column].isin(present)
    return replaced


def outdated_by(rows: Any, earlier: Any) -> Any:
    """Mark the `earlier` rows that were made from another version of a file behind `rows`."""
    outdated = pd.Series(False, earlier.index)
    for column in FILES.values():
        paths = set(map(_path, rows[column])) - {""}
        outdated |= earlier[column].map(_path).isin(paths) & ~earlier[column].isin(rows[column])
    return outdated


def _path(file_version: str) -> str:
    return file_version.rpartition("@")[0]


def split_target(target: str) -> tuple[str, str]:
    """Return the module or file in a `_target_`, and the name that is looked up there."""
    where, _, name = target.rpartition(":" if ":" in target else ".")
    return where, name


def class_path(target: str) -> str:
    """Spell a `_target_` in one way: `./a/mine.py:Mine` and `a.mine:Mine` become `a.mine.Mine`."""
    where, name = split_target(target)
    if where.endswith(".py"):
        path = Path(where).expanduser().resolve().with_suffix("")
        path = path.relative_to(Path.cwd()) if Path.cwd() in path.parents else path
        where = ".".join(path.parts)
    return f"{where}.{name}"


def class_name(target: str) -> str:
    return split_target(target)[1].rpartition(".")[2]


def targets(rows: Any) -> list[str]:
    """Return the `_target_` of each row's method, or "" if the row has no configuration."""
    configs = (json.loads(config or "{}") for config in rows["config"])
    return [config.get("method", {}).get("_target_", "") for config in configs]


def placed_targets(rows: Any, folder: Path) -> list[str]:
    """Return `targets` that hold in any working folder, as far as the methods' files are there."""
    present = {file for file in set(rows["method_file"]) if (folder / file).is_file()}
    return [
        f"{folder / file}:{class_name(target)}" if target and file in present else target
        for target, file in zip(targets(rows), rows["method_file"], strict=True)
    ]
