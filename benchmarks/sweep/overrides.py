"""Parsing Hydra overrides into each setting's values, with errors that say what to type instead."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep

from ...feeders.errors import InputError, check_choice
from ...methods.preparation.method import SUFFIX
from .cells import CHANGES, GROUPS, NUMBERS, OPTIONAL, RECORDS, SPLITTING

JOB = (*GROUPS, *OPTIONAL, *NUMBERS, *SPLITTING, "method", "prepared", "timeout")
CHOICES = ("feeder", "loads", "noise", "method", "experiment")
SETTINGS = (*CHOICES, *NUMBERS, *SPLITTING, "sensors", *OPTIONAL, "prepared", "output")
SETTINGS += ("timeout", "mlflow", "hydra")
FOLDERS = ("output", "hydra.sweep.dir", "hydra.run.dir")
MAX_JOBS = 20_000
# Config sections, which take no value themselves, each with an example of what to type instead.
SECTIONS = {
    "mlflow": "mlflow.enabled=false or mlflow.uri=URI",
    "sensors": "sensors.missing=0.01 or sensors.placement=random",
    RECORDS: "records.length_spread=0.3 or records.wrong_laterals=0",
    CHANGES: "changes.count=2 or changes.kinds=[capacitor]",
    "hydra": "hydra/launcher=basic or hydra.launcher.n_jobs=2",
    "hydra.launcher": "hydra/launcher=basic or hydra.launcher.n_jobs=2",
    "hydra.sweeper": "the values to sweep, as in seed=0,1,2",
}
NO_OTHER_SWEEPER = (
    "gridid runs every combination of the values, and takes no other sweeper; "
    "list the values instead, as in method.penalty=0.1,1,10"
)
ALL_QUOTED = re.compile(r"""(('[^']*'|"[^"]*"),?)+""")
INTERPOLATION = re.compile(rf"\$\{{(({'|'.join(SETTINGS)})\b|[\w.]+:)")


class Value(NamedTuple):
    """One value of a setting: the config group `options` it selects, and the `entries` it sets."""

    options: tuple[str, ...] = ()
    entries: tuple[tuple[str, Any], ...] = ()


class Overrides(NamedTuple):
    """Parsed overrides by key: `general` ones hold for the whole sweep, and `axes` vary by job."""

    general: dict[str, str]
    axes: dict[str, list[Value]]


def read_overrides(arguments: Iterable[str], choices: Mapping[str, Sequence[str]]) -> Overrides:
    """Parse `arguments`, given each group's `choices`. If a key repeats, its last value wins."""
    parser, found = OverridesParser.create(), Overrides({}, {})
    for argument in arguments:
        override = _parsed(parser, argument)
        key = override.key_or_group
        if key.partition(".")[0] in JOB:
            values = _values(override, choices)
            found.axes[key] = [_as_value(key, value, choices) for value in values]
        elif override.is_sweep_override():
            raise InputError(f"{key} cannot be swept; give it one value")
        elif key == "experiment":
            check_choice(key, override.value(), choices[key])
            found.general[key] = f"{key}={override.get_value_element_as_str()}"
        else:
            found.general[key] = str(override.input_line)
    _alias_output_folder(found.general)
    return found


def quoted(text: str) -> str:
    """Quote `text` as the value of an override, so that Hydra interprets nothing in it."""
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def _parsed(parser: OverridesParser, argument: str) -> Override:
    if argument.startswith("~"):
        raise InputError(f"'{argument}' removes a setting; leave it out, or give it a value")
    if "=" not in argument:
        raise InputError(f"'{argument}' is no setting; write key=value, as in feeder=ieee37")
    override = parser.parse_override(_literal(argument))
    key, value = override.key_or_group, override.value()
    check_choice("setting", re.split("[./]", key)[0], SETTINGS)
    if key == "hydra/sweeper" and value != "basic":
        raise InputError(NO_OTHER_SWEEPER)
    if key in SECTIONS and not override.is_sweep_override() and not isinstance(value, dict):
        raise InputError(f"{key} takes no value of its own; type {SECTIONS[key]}")
    if key == "hydra.sweep.subdir" and value:
        raise InputError("a sweep's jobs share one folder; type output=FOLDER, and no subdir")
    if key in FOLDERS and value in (None, ""):
        raise InputError(f"{key} needs a folder, as in output=my-sweep; or leave it out")
    return override


def _literal(argument: str) -> str:
    """Quote the paths, URIs and commands in an override, so that Hydra reads them as text.

    Only an interpolation of a setting or a resolver, such as ${feeder.name}, keeps its meaning.
    """
    prefixed, _, value = argument.partition("=")
    key = prefixed.lstrip("+")
    if key == "method.command" and not ALL_QUOTED.fullmatch(value):
        return f"{prefixed}={quoted(value)}"
    if value[:1] in ("'", '"', "") or value == "null":
        return argument
    path = Path(value).expanduser() if value.startswith("~/") else Path(value)
    if key in FOLDERS or (key.endswith(".path") and ("," not in value or path.exists())):
        if INTERPOLATION.search(value) and not path.exists():
            return f"{prefixed}={QuotedString(path.as_posix(), Quote.single).with_quotes()}"
        return f"{prefixed}={quoted(str(path))}"
    if key in ("mlflow.uri", "feeder.source") and INTERPOLATION.search(value):
        return f"{prefixed}={QuotedString(value, Quote.single).with_quotes()}"
    if key in ("mlflow.uri", "feeder.source"):
        return f"{prefixed}={quoted(value)}"
    if key.startswith("method") and ".py:" in value and "," not in value:
        return f"{prefixed}={quoted(value)}"
    return argument


def _alias_output_folder(general: dict[str, str]) -> None:
    """Treat `hydra.sweep.dir` and `hydra.run.dir` as `output`, unless that is given too."""
    for key in FOLDERS[1:]:
        if key in general and "output" not in general and "${output}" not in general[key]:
            general["output"] = "output=" + general.pop(key).partition("=")[2]


def _values(override: Override, choices: Mapping[str, Sequence[str]]) -> list[Any]:
    key, given = override.key_or_group, override.value()
    if not override.is_sweep_override():
        return [given]
    if isinstance(given, Glob):
        offered = [name for name in choices.get(key, ()) if name not in ("all", "file", "command")]
        if not (matched := given.filter(offered)):
            raise InputError(f"{override.input_line} matches nothing; gridid list shows the names")
        return matched
    values = []
    if isinstance(given, RangeSweep):
        values = list(islice(given.range(), MAX_JOBS + 1))
    elif override.is_discrete_sweep():
        values = [_unquoted(value) for value in override.sweep_iterator()]
    if not values:
        raise InputError(f"{override.input_line} must list its values, as in seed=0,1,2")
    return values


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def _as_value(key: str, value: Any, choices: Mapping[str, Sequence[str]]) -> Value:
    """Translate one `key=value` into group options and config entries.

    Any argument of a `_target_` may be set without a `+`, and a method may be named by its class.
    """
    if key == "method" and isinstance(value, str) and value.endswith(SUFFIX):
        options, entries = _as_value(key, value.removesuffix(SUFFIX), choices)
        return Value(options, (*entries, ("prepared", True)))
    if key == "method" and isinstance(value, str) and re.search("[.:]", value):
        return Value(options=("method=all",), entries=(("method._target_", value),))
    if key == "method" and isinstance(value, list):
        raise InputError(f"method takes no list; type method={','.join(map(str, value))}")
    if key in CHOICES:
        check_choice(key, value, choices[key])
        return Value(options=(f"{key}={quoted(value)}",))
    return Value(entries=((key, value),))
