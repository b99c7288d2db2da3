"""Tracking the files that a user's method reads, so that a change to one invalidates its results.

Python's audit events report every file that is opened. The process that fits records each file's
stamp (its size and times), and the process that stores the result hashes the file's contents.
"""

import hashlib
import os
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import source_from_cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from traceback import walk_stack
from typing import IO, Any, NamedTuple

from ...feeders.errors import InputError
from ...feeders.formats.writing import write_atomically
from ...methods.exchange.scripts import files_behind
from .imports import STANDARD_LIBRARY, is_installed, is_of_gridid

Stamp = tuple[int, int, int] | None  # (size, mtime, ctime), or None if the file is absent
Stamps = dict[Path, Stamp]
WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
NOT_DATA = ("/proc/", "/sys/", "/dev/")
CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
LARGE_BYTES = 1_000_000  # the hash of a larger file is cached on disk
MOST_ALTERNATIVES = 500  # entries of a folder that are searched for alternatives to a file


class _Watch(NamedTuple):
    """An active `watching` context. Processes forked from `pid` log their reads to `forked`."""

    stamps: Stamps
    pid: int
    forked: IO[bytes]


_watches: list[_Watch] = []
# The files read, keyed by each source file on the call stack at the time. A module is imported
# once and may cache what it reads, so a later fit depends on these files without opening them.
_read_from: dict[str, Stamps] = defaultdict(dict)


@contextmanager
def watching() -> Iterator[Stamps]:
    """Yield a dictionary that collects the stamps of the files read within this context."""
    _listen()
    with TemporaryFile("a+b", buffering=0) as forked:
        _watches.append(watch := _Watch({}, os.getpid(), forked))
        try:
            yield watch.stamps
        finally:
            _watches.pop()
            forked.seek(0)
            paths = map(_absolute, filter(None, forked.read().split(b"\0")))
            watch.stamps.update({path: _stamp(path) for path in paths})


@contextmanager
def _unwatched() -> Iterator[None]:
    """Suspend watching, so that this module's own reads are not recorded."""
    held, _watches[:] = _watches[:], []
    try:
        yield
    finally:
        _watches[:] = held


def declared_by(method: object, arguments: Iterable[object]) -> Stamps:
    """Stamp the method's `data_files`, folders recursively, and any file named by an argument."""
    declared = getattr(method, "data_files", ())
    paths = [Path(one) for one in ([declared] if isinstance(declared, str | Path) else declared)]
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no file {path}, which the method declares; correct that")
    within = [p for path in paths for p in path.rglob("[!.]*") if "__pycache__" not in p.parts]
    return {path: _stamp(path) for path in map(_absolute, [*paths, *within, *_files(arguments)])}


def depended_on(opened: Stamps, code: Collection[Path]) -> Stamps:
    """Return the stamps of the files that a fit depends on.

    These are the files `opened` during the fit or read earlier by its `code`, and their
    alternatives. The code itself and deleted scratch files are left out.
    """
    earlier = (_read_from.get(str(path), {}) for path in code if not is_of_gridid(path))
    stamps = {path: stamp for some in (*earlier, opened) for path, stamp in some.items()}
    kept = {p: s for p, s in stamps.items() if p not in code and (s is None or p.exists())}
    files = [path for path in kept if path.is_file() and not is_installed(path)]
    others = (other for path in files for other in _alternatives(path, kept) if other not in code)
    return {path: _stamp(path) for path in others} | kept


def _alternatives(path: Path, listed: Collection[Path]) -> Iterator[Path]:
    """Yield the files that a later run might read instead of `path`, such as a newer checkpoint.

    These are similar files in a folder that the method `listed`, and symbolic links to `path`.
    """
    for own in {path, *path.parents[:2]} - {Path.cwd(), *Path.cwd().parents}:
        rest = path.relative_to(own)
        for other in _entries(own.parent, _stamp(own.parent)):
            is_alike = other.is_dir() if own != path else other.suffix == path.suffix
            is_link = other.is_symlink() and other.resolve() == own
            if is_link or (is_alike and own.parent in listed):
                yield other / rest


@cache
def _entries(folder: Path, _stamp: Stamp) -> list[Path]:
    return list(islice(folder.glob("[!.]*"), MOST_ALTERNATIVES))


@dataclass(frozen=True)
class Contents:
    """Hashes file contents. A large file's hash is cached in `folder` until the file changes."""

    folder: Path

    def of(self, stamps: Mapping[Path, Stamp]) -> dict[str, str] | None:
        """Return the hashes by path, or None if a file has changed since the method read it.

        Paths in the working folder are relative, so a copied project checks its own files.
        """
        here = Path.cwd()
        hashes = {
            str(path.relative_to(here) if here in (path, *path.parents) else path): self._hash(path)
            for path in sorted(stamps)
        }
        return hashes if all(_stamp(path) == then for path, then in stamps.items()) else None

    def unchanged(self, hashes: Mapping[str, str] | None) -> bool:
        if hashes is None:
            return False
        return all(self._hash(_absolute(path)) == then for path, then in hashes.items())

    def _hash(self, path: Path) -> str:
        return _hash(path.resolve(), _stamp(path), self.folder)


@cache
def _hash(path: Path, stamp: Stamp, folder: Path) -> str:
    """Return the SHA-256 of a file's contents, or of the names in a folder."""
    try:
        if path.is_dir():
            names = sorted(p.name for p in path.glob("[!.]*") if p.name != "__pycache__")
            return hashlib.sha256(repr(names).encode()).hexdigest()
        if stamp is None or not path.is_file():
            return "absent"
        kept = folder / hashlib.sha256(repr((str(path), stamp)).encode()).hexdigest()[:16]
        if kept.exists():
            return kept.read_text("utf-8")
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"
    if stamp[0] > LARGE_BYTES and _stamp(path) == stamp:
        write_atomically(kept, found)
    return found


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches:
        return
    with suppress(OSError, TypeError, ValueError):  # an error here would fail the method
        if paths := [path for path in _read_by(event, arguments) if _is_data(path)]:
            callers = {frame.f_code.co_filename for frame, _ in walk_stack(sys._getframe())}
            for stamps in (*(w.stamps for w in _watches), *(_read_from[one] for one in callers)):
                stamps |= {path: _stamp(path) for path in paths}
            if (watch := _watches[-1]).pid != os.getpid():
                watch.forked.write(b"".join(os.fsencode(path) + b"\0" for path in paths))


def _read_by(event: str, arguments: tuple[Any, ...]) -> list[Path]:
    if event == "open" and not arguments[2] & WRITING and not _is_removing():
        path = _absolute(arguments[0])
        return [Path(source_from_cache(path)) if path.suffix == ".pyc" else path]
    if event in ("sqlite3.connect", "ctypes.dlopen"):
        return list(map(_absolute, _files(arguments[:1])))
    if event == "subprocess.Popen":
        words = [arguments[1]] if isinstance(arguments[1], str | bytes | Path) else arguments[1]
        with _unwatched():
            return list(map(_absolute, files_behind(list(map(os.fsdecode, words)))))
    if event in ("os.listdir", "os.scandir") and _is_listed_by_the_user():
        return [_absolute(arguments[0] or ".")]
    return []


def _is_removing() -> bool:
    """Whether `rmtree` is running. It opens subfolders by their bare names, which is no read."""
    return any("rmtree" in frame.f_code.co_name for frame, _ in walk_stack(sys._getframe()))


def _is_listed_by_the_user() -> bool:
    """Whether the user's own code is listing the folder, rather than an import or a library."""
    for frame, _ in walk_stack(sys._getframe()):
        caller = Path(frame.f_code.co_filename)
        if "importlib" in str(frame.f_globals.get("__name__")):
            return False
        standard = STANDARD_LIBRARY in caller.parents and "site-packages" not in caller.parts
        if not (standard or caller.name.startswith("<frozen") or str(caller) == __file__):
            return not (is_installed(caller) or is_of_gridid(caller))
    return False


def _is_data(path: Path) -> bool:
    if str(path).startswith(NOT_DATA) or is_of_gridid(path) or "__pycache__" in path.parts:
        return False
    of_a_package = path.parent.suffix in (".dist-info", ".egg-info")
    return not (of_a_package or (path.suffix in CODE and is_installed(path)))


def _files(values: Iterable[Any]) -> Iterator[str | os.PathLike[str]]:
    """Yield the values that name an existing file, looking inside lists and tuples too."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _files(value)
        elif isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113
            yield value


def _absolute(path: Any) -> Path:
    """Return the absolute path. Symbolic links are not resolved, as their targets may change."""
    return Path(os.fsdecode(path)).absolute()


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
