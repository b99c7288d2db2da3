"""Building a feeder, a model of the data, or a method from a `_target_` and its arguments."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from omegaconf import BooleanNode
from omegaconf.errors import ValidationError

from ...feeders.errors import GridIdError, InputError, check_choice
from ...feeders.meters.measurements import Needs
from ...methods.base import assumed_by
from ...methods.exchange.command import Command
from ...methods.preparation.method import SUFFIX
from .fingerprint import contents, digest
from .identity import class_name
from .registry import all_methods, locate, target_modules, with_location

READ_FEEDER = "gridid.feeders.read_feeder"
BUILT_IN = ("gridid.feeders.", "gridid.methods.")
HYDRA_KEYS = ("_target_", "_args_", "_partial_", "_recursive_", "_convert_")


@dataclass(frozen=True, eq=False)
class Component:
    """An object, `built`, and how it was made from its `_target_`.

    `given` are the arguments passed, `arguments` adds the defaults, and `changed` are those that
    differ from their defaults. `modules` define the classes and factories behind it.
    """

    target: str
    given: dict[str, Any]
    modules: tuple[str, ...]
    built: Any
    arguments: dict[str, Any]
    changed: dict[str, Any]
    nested: list[Any]  # the objects that were built for its arguments
    written: dict[Path, int | None]  # modification times of the files it was read from

    @property
    def config(self) -> dict[str, Any]:
        return {"_target_": self.target, **self.arguments}

    @cached_property
    def is_built_in(self) -> bool:
        """Whether it is all gridid's own code, so that its fingerprint covers all that it does."""
        targets = targets_in(self.given | {"_target_": self.target})
        return all(t.startswith(BUILT_IN) and locate(t) is not Command for t in targets)

    @cached_property
    def declared(self) -> tuple[Path, ...]:
        """The `data_files` of a user's objects, and the files that its arguments name."""
        if self.is_built_in:
            return ()
        objects = [one.func if type(one) is partial else one for one in (self.built, *self.nested)]
        listed = [getattr(one, "data_files", None) or () for one in objects]
        names = (name for _, name in _leaves(listed))
        return tuple(dict.fromkeys(map(Path, [*names, *_files_in(self.arguments)])))

    @cached_property
    def file(self) -> Path | None:
        """The file that it is read from, if its setting `path` names one."""
        path = Path(str(self.changed.get("path"))).expanduser()
        return path if "path" in self.changed and path.is_file() else None

    @cached_property
    def file_hash(self) -> str:
        """A short hash of that file, and of those that it includes."""
        return digest([self.identity.get("path"), self.identity.get("included")])[:8]

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The settings that identify it. Defaults are left out, so a new option changes no key."""
        identity = {key: comparable(value) for key, value in self.changed.items()}
        if self.file:
            identity["path"] = contents(self.file)
        if self.target == READ_FEEDER:
            identity.pop("name", None)  # a file's feeder is the same under any name
            if included := list(self.written)[1:]:
                identity["included"] = [contents(path) for path in included]
        return {"_target_": self.target, **identity}


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value within nested settings, with the key that it stands under."""
    if isinstance(value, Mapping):
        yield from (leaf for name, item in value.items() for leaf in _leaves(item, name))
    elif isinstance(value, list | tuple | set):
        yield from (leaf for item in value for leaf in _leaves(item, key))
    else:
        yield key, value


def targets_in(config: Any) -> list[str]:
    """Return every `_target_` in `config`, however deep."""
    return [str(value) for key, value in _leaves(config) if key == "_target_"]


def _files_in(arguments: Mapping[str, Any]) -> list[str | Path]:
    texts = (value for _, value in _leaves(arguments) if isinstance(value, str | Path))
    return list(filter(os.path.isfile, texts))  # which, unlike `Path`, takes any text


def _written(paths: Iterable[Path]) -> dict[Path, int | None]:
    return {path: path.stat().st_mtime_ns if path.is_file() else None for path in paths}


@dataclass(frozen=True)
class _Settings:
    """Settings as the key of a cache."""

    text: str
    values: Mapping[str, Any] = field(compare=False)

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "_Settings":
        values = {key: config[key] for key in sorted(config, key=str)}
        return cls(repr(values), values)


def build(group: str, config: Mapping[str, Any]) -> Component:
    """Call `config`'s `_target_` with the rest of `config`."""
    if not isinstance(config, Mapping) or not isinstance(config.get("_target_"), str):
        raise InputError(f"{group} needs a _target_ that names a class; see gridid run --help")
    file = None
    if "path" in config and (path := Path(str(config["path"])).expanduser()).is_file():
        file = (path.resolve(), path.stat().st_mtime_ns)
    component = _build(group, _Settings.of(config), file)
    if _written(component.written) == component.written:
        return component
    _build.cache_clear()
    return _build(group, _Settings.of(config), file)


@cache
def _build(group: str, config: _Settings, _file: object) -> Component:
    given, nested = dict(config.values), []
    if missing := [key for key, value in _leaves(given) if value == "???"]:
        raise InputError(f"the {group}'s setting {missing[0]} has no value; give it one")
    factory = locate(target := given.pop("_target_"))
    defaults = _defaults(factory)
    for key in sorted(given.keys() - set(HYDRA_KEYS)) if "**" not in defaults else ():
        settings = [f"{group}.{name}" for name in defaults]
        check_choice("setting", f"{group}.{key}", settings, f"this {group}")
    for key in given.keys() & _boolean_parameters(factory):
        given[key] = None if given[key] is None else as_boolean(f"{group}.{key}", given[key])
    try:
        built = construct(target, given, nested.append)
    except GridIdError:
        raise
    except Exception as error:
        raise InputError(f"cannot make the {group} {target}: {with_location(error)}") from error
    defaults = {
        key: value for key, value in defaults.items() if value is not inspect.Parameter.empty
    }
    changed = {
        k: v
        for k, v in given.items()
        if k not in defaults or comparable(v) != comparable(defaults[k])
    }
    modules = {type(built).__module__}.union(*map(target_modules, [target, *targets_in(given)]))
    return Component(
        target=target,
        given=given,
        modules=tuple(sorted(modules)),
        built=built,
        arguments=defaults | given,
        changed=changed,
        nested=nested,
        written=_written(built.files if target == READ_FEEDER else ()),
    )


def construct(
    target: str, given: Mapping[str, Any], made: Callable[[Any], None] = lambda nested: None
) -> Any:
    """Call `target`. As in Hydra, an argument that has a `_target_` of its own is built first.

    `made` is called with each such object. Hydra's `instantiate` cannot find `file.py:Class`.
    """

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(built, value))
        if not isinstance(value, dict):
            return value
        if "_target_" not in value or not given.get("_recursive_", True):
            return {key: built(item) for key, item in value.items()}
        made(nested := construct(str(value["_target_"]), value, made))
        return nested

    keywords = built({key: value for key, value in given.items() if key not in HYDRA_KEYS})
    call = partial(locate(target), *built(given.get("_args_", [])), **keywords)
    return call if given.get("_partial_") else call()


def _defaults(factory: Any) -> dict[str, Any]:
    if not callable(factory):
        raise InputError(f"_target_ must name a class or a function, not {factory!r}")
    try:
        parameters = inspect.signature(factory).parameters.values()
    except ValueError:  # a compiled callable may have no signature
        return {"**": inspect.Parameter.empty}
    return {"**" if p.kind is p.VAR_KEYWORD else p.name: p.default for p in parameters}


def _boolean_parameters(factory: Any) -> set[str]:
    """Return the names of the factory's boolean parameters."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except ValueError:
        return set()
    return {p.name for p in parameters if p.annotation in (bool, bool | None)}


def as_boolean(setting: str, value: object) -> bool:
    """Parse a boolean. Hydra leaves `no` and `off` as text, which Python would take as true."""
    try:
        return bool(BooleanNode(value)._value())
    except ValidationError as error:
        raise InputError(f"{setting} must be true or false, not {value!r}") from error


def comparable(value: Any) -> Any:
    """Normalise a setting, so that 0 and 0.0, or a list and a tuple, compare and hash alike."""
    if isinstance(value, dict):
        return {str(key): item for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [comparable(item) for item in value]
    return float(value) if isinstance(value, int) and not isinstance(value, bool) else value


def build_methods(config: Mapping[str, Any]) -> dict[str, Component]:
    """Build the method in this config or, if it has no `_target_`, all the methods.

    In that case each setting goes to the methods that accept it.
    """
    if config.get("_target_") and config.get("only"):
        raise InputError("method.only chooses among all the methods; leave it or method= out")
    if config.get("name") and not config.get("_target_"):
        raise InputError("method.name renames one method; choose it with method=")
    return _build_methods(_Settings.of(config))


@cache
def _build_methods(chosen: _Settings) -> dict[str, Component]:
    config = chosen.values
    settings = {
        key: value for key, value in config.items() if key not in ("_target_", "name", "only")
    }
    if target := config.get("_target_"):
        component = build_method({"_target_": target, **settings})
        usual = component.built.name if type(component.built) is Command else class_name(target)
        return {str(config.get("name") or usual): component}
    methods, unused = {}, set(settings)
    only = config.get("only") or list(all_methods())
    for name in only if isinstance(only, list) else [only]:
        if str(name).endswith(SUFFIX):
            raise InputError(f"leave {SUFFIX} out of method.only, and add prepared=true or both")
        check_choice("method", name, all_methods())
        known = all_methods()[name]
        accepted = {k: v for k, v in settings.items() if k in _defaults(locate(known["_target_"]))}
        methods[name] = build_method({k: v for k, v in known.items() if k != "name"} | accepted)
        unused -= set(accepted)
    if unused:
        raise InputError(f"no method has the setting method.{min(unused)}; see docs/methods.md")
    return methods


def build_method(config: Mapping[str, Any]) -> Component:
    component = build("method", config)
    if not (
        isinstance(getattr(component.built, "needs", None), Needs)
        and hasattr(component.built, "fit")
    ):
        raise InputError(f"{component.target} is no method: derive it from gridid.methods.Method")
    assumed_by(component.built)
    if missing := [path for path in component.declared if not path.exists()]:
        raise InputError(f"there is no file {missing[0]}, which the method declares; correct that")
    return component
