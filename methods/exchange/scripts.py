"""Guessing from a command line which files an external program reads."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

SCRIPTS = (".m", ".jl", ".r", ".py", ".sh", ".gms")
QUOTED = re.compile(r"""'([^'\n]{1,200})'|"([^"\n]{1,200})\"""")
DEEPEST = 3  # how many folder levels below a script are searched for other scripts


def named_in(words: Sequence[str]) -> list[Path]:
    """Return the files that a command names, also as a MATLAB function or a Python module."""
    parts = _parts(words)
    folders = [Path(), *_existing(parts, os.path.isdir)]
    stems = (
        folder / f"{part}{end}" for part in parts for folder in folders for end in (".m", ".py")
    )
    return list(dict.fromkeys(_existing([*parts, *map(str, stems)], os.path.isfile)))


def files_behind(words: Sequence[str]) -> list[Path]:
    """Return the files that a command probably reads.

    These are the files that it names, the scripts of the same language in and below their folders,
    and the files whose names those scripts have in quotes.
    """
    found = dict.fromkeys(named_in(words))
    for script in [path for path in found if path.suffix.lower() in SCRIPTS]:
        quoted = list(_quoted_in(script))
        folders = [script.parent, *_existing([*_parts(words), *quoted], os.path.isdir)]
        helpers = [path for folder in folders for path in _scripts_in(folder, script.suffix)]
        quoted += (
            name for helper in helpers for name in _quoted_in(helper) if script.suffix != ".py"
        )
        found |= dict.fromkeys([*helpers, *_existing(quoted, os.path.isfile)])
    return list(found)


def _parts(words: Sequence[str]) -> list[str]:
    pieces = (part for word in words for part in (word, *re.split(r"""[\s=(),;'"]+""", word)))
    return list(dict.fromkeys(filter(None, pieces)))


def _existing(names: Iterable[str], exists: Callable[[str], bool]) -> list[Path]:
    """Return the names that exist. For an invalid name `os.path` gives False, but `Path` raises."""
    return [Path(name) for name in names if name.strip("/\\.") and exists(name)]


def _quoted_in(script: Path) -> Iterator[str]:
    """Yield each quoted string as a path, relative both to the working folder and to the script."""
    for found in QUOTED.finditer(script.read_text("utf-8", "replace")):
        name = found[1] or found[2]
        yield from (name, str(script.parent / name)) if name.strip("/\\.") else ()


def _scripts_in(folder: Path, suffix: str, depth: int = 0) -> Iterator[Path]:
    """Yield the scripts in and below `folder`. For Python, descend only into packages."""
    yield from sorted(path for path in folder.glob(f"*{suffix}") if path.is_file())
    for below in sorted(folder.glob("[!.]*/")) if depth < DEEPEST else ():
        if below.is_dir() and (suffix != ".py" or (below / "__init__.py").exists()):
            yield from _scripts_in(below, suffix, depth + 1)
