"""Looking up configuration options, and the built-in, plug-in and user-defined methods."""

import importlib
import sys
import traceback
from functools import cache
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from ...feeders.errors import GridIdError, InputError, check_choice
from ...methods.preparation.method import SUFFIX
from .identity import split_target
from .imports import is_installed, is_of_gridid

CONF = "gridid.conf"
ENTRY_POINTS = "gridid.methods"


@cache
def options(group: str) -> dict[str, str]:
    """The text of each YAML file in a built-in configuration group, by option name."""
    paths = [path for path in (files(CONF) / group).iterdir() if path.name.endswith(".yaml")]
    paths.sort(key=lambda path: path.name)
    return {path.name.removesuffix(".yaml"): path.read_text("utf-8") for path in paths}


@cache
def built_in_methods() -> dict[str, dict[str, Any]]:
    names = options("method").keys() - {"all", "command"}
    return {name: yaml.safe_load(text) for name, text in options("method").items() if name in names}


def built_in_class(method: str) -> Any:
    """The class of the built-in method with this name, in either of its forms, or else None."""
    config = built_in_methods().get(method.removesuffix(SUFFIX))
    return config and locate(config["_target_"])


@cache
def plugin_methods() -> dict[str, dict[str, Any]]:
    """The methods that installed packages offer through the `gridid.methods` entry points."""
    return {
        point.name: {"_target_": point.value, "name": point.name}
        for point in entry_points(group=ENTRY_POINTS)
        if point.name not in options("method")
    }


def all_methods() -> dict[str, dict[str, Any]]:
    """The configuration of every method that `method=all` runs."""
    return built_in_methods() | plugin_methods()


def method_config(method: str) -> dict[str, Any]:
    """The configuration of a method that is given by its name, in either form, or its path."""
    method = method.removesuffix(SUFFIX)
    if not set(method) & {".", ":"}:
        check_choice("method", method, all_methods())
    return all_methods().get(method, {"_target_": method})


def locate(target: str) -> Any:
    """The object named `package.module.Name`, `package.module:Name` or `path/file.py:Name`.

    Modules in the working folder are found too, as Python itself would find them.
    """
    where, name = split_target(target)
    folder = Path.cwd()
    if where.endswith(".py"):
        if not (path := Path(where).expanduser().resolve()).is_file():
            raise InputError(f"cannot load {target}: there is no file {path}")
        folder, where = path.parent, path.stem
    else:
        path = None
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        module = importlib.import_module(where)
        found = getattr(module, name, None)
    except Exception as error:
        advice = "" if _location(error) else "; name it as module.Class or file.py:Class"
        raise InputError(f"cannot load {target} ({with_location(error)}){advice}") from error
    if path and Path(module.__file__ or "").resolve() != path:
        raise InputError(f"cannot load {target}: another module is called {where}; rename the file")
    if found is None:
        raise InputError(f"cannot load {target}: {where} has no {name}; check the class's name")
    return found


def target_modules(target: str) -> set[str]:
    """The module that defines what `target` names, and the user's module that it is taken from."""
    where, _ = split_target(target)
    modules = {str(getattr(locate(target), "__module__", ""))}
    if where.endswith(".py"):
        return modules | {Path(where).expanduser().resolve().stem}
    return modules if where.startswith("gridid.") else modules | {where}


def one_line(error: BaseException) -> str:
    """An exception as one line: its message alone if gridid raised it on purpose."""
    text = " ".join(str(error).split())
    return text if isinstance(error, GridIdError) else f"{type(error).__name__}: {text}"


def with_location(error: BaseException) -> str:
    """Return `one_line(error)`, followed by the last line of the user's code in its traceback."""
    return one_line(error) + _location(error)


def _location(error: BaseException) -> str:
    """Return ", at FILE:LINE" in the user's code, or in an installed method's `fit`, or else ""."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        users = frame.name == "fit" or not is_installed(path)
        if path.is_file() and users and not is_of_gridid(path):
            shown = path.relative_to(Path.cwd()) if Path.cwd() in path.parents else path
            return f", at {shown}:{frame.lineno}"
    return ""
