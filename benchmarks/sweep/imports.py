"""Finding the files that a module depends on, by parsing its source rather than importing it."""

import ast
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path

from .libraries import LIBRARIES

STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
GRIDID = {Path(__file__).parents[2] / name for name in ("benchmarks", "conf", "feeders", "methods")}


def source_of(module: str) -> Path | None:
    """The module's Python file, if it has one."""
    return _located(module)[0]


def imported_modules(nodes: Sequence[ast.AST], module: str, path: Path) -> list[str]:
    """Return what `module` imports from its own package, gridid, the user's files and `LIBRARIES`.

    gridid's `__init__` files only re-export names, so an import from one counts as an import of the
    module that defines the name, not of the whole package.
    """
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    names = {name for full in (module, *_imports(nodes, package)) for name in _with_parents(full)}
    return sorted(name for name in names if name in LIBRARIES or _is_tracked(name, module))


def _imports(nodes: Sequence[ast.AST], package: str) -> Iterator[str]:
    for node in (node for node in nodes if type(node) in (ast.Import, ast.ImportFrom, ast.Call)):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(level=level) if level <= len(package.split(".") if package else ()):
                origin = resolve_name("." * level + (node.module or ""), package)
                for name in (
                    name for alias in node.names for name in _expanded(origin, alias.name)
                ):
                    yield f"{origin}.{name}"
                    yield _defining_module(origin, name)
            case ast.Call(
                func=ast.Name("import_module" | "find_spec") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(str(name))],
            ):
                yield name


def _expanded(origin: str, name: str) -> list[str]:
    """Return the names that `*` stands for in one of gridid's packages, or else just `name`."""
    if name == "*" and origin in ("gridid.feeders", "gridid.methods", "gridid.benchmarks"):
        return list(import_module(origin).__all__)
    return [name]


def _defining_module(origin: str, name: str) -> str:
    """Return the module that one of gridid's names comes from. Others' names are not touched."""
    if origin.partition(".")[0] != "gridid":
        return origin
    with suppress(ImportError, AttributeError):
        is_package = len(origin.split(".")) == 2
        return getattr(import_module(origin), name).__module__ if is_package else origin
    return origin


def _with_parents(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: k + 1]) for k in range(len(parts))] if all(parts) else []


def _is_tracked(module: str, importer: str) -> bool:
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top in LIBRARIES or (path := source_of(module)) is None:
        return False
    if top == "gridid":
        return path.name != "__init__.py"
    return top == importer.partition(".")[0] or not is_installed(path)


def is_installed(path: Path) -> bool:
    """Whether `path` is in the standard library or in a non-editable installed package."""
    installed, real = {"site-packages", "dist-packages"}, path.resolve()
    if STANDARD_LIBRARY.resolve() in real.parents or not installed.isdisjoint(real.parts):
        return True
    return any(real in _installed_in(folder) for folder in real.parents)


@cache
def _installed_in(folder: Path) -> set[Path]:
    """Return the modules that pip has put in a folder of any name, as with its `--target`."""
    listed = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    names = (line.partition(",")[0] for text in listed for line in text.splitlines())
    return {folder / name for name in names if name.endswith(".py")}


def is_of_gridid(path: Path) -> bool:
    return not GRIDID.isdisjoint(path.parents)


def _located(module: str) -> tuple[Path | None, list[Path]]:
    """A module's Python file and, if it is a package, the folders of its modules."""
    parent, _, last = module.rpartition(".")
    if module in sys.modules or not parent:
        try:
            spec = find_spec(module)
        except Exception:  # a module may put anything in its own place in `sys.modules`
            spec = None
        if spec is None:
            return None, []
        file = Path(spec.origin) if spec.origin and spec.origin.endswith(".py") else None
        return file, [Path(folder) for folder in spec.submodule_search_locations or ()]
    folders = [folder / last for folder in _located(parent)[1]]
    for folder in folders:
        if (folder / "__init__.py").is_file():
            return folder / "__init__.py", [folder]
        if folder.with_suffix(".py").is_file():
            return folder.with_suffix(".py"), []
    return None, [folder for folder in folders if folder.is_dir()]  # a folder with no __init__.py
