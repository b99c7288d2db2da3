"""The files that a user's method reads. A stored result depends on them as much as on its code.

Python's audit events tell of every file that is opened. The process that fits notes each file's
stamp, and the process that stores the result turns those stamps into hashes of the contents.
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

Stamp = tuple[int, int, int] | None  # the size, and when it was written and changed; None if absent
Stamps = dict[Path, Stamp]
WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
NOT_DATA = ("/proc/", "/sys/", "/dev/")
CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
LARGE_BYTES, MOST_ALTERNATIVES = 1_000_000, 500


class _Watch(NamedTuple):
    """A process that is forked from the one with this `pid` writes what it reads to `forked`."""

    stamps: Stamps
    pid: int
    forked: IO[bytes]


_watches: list[_Watch] = []
# By each source file that was on the stack. A module is imported once, and may keep what it has
# read, so a later fit depends on these files without opening them.
_read_from: dict[str, Stamps] = defaultdict(dict)


@contextmanager
def watching() -> Iterator[Stamps]:
    """Within this context, the files that are read are noted in the dictionary that it gives."""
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
    """For what this module reads itself."""
    held, _watches[:] = _watches[:], []
    try:
        yield
    finally:
        _watches[:] = held


def declared_by(method: object, arguments: Iterable[object]) -> Stamps:
    """The method's `data_files` with all in their folders, and any file that an argument names."""
    declared = getattr(method, "data_files", ())
    paths = [Path(one) for one in ([declared] if isinstance(declared, str | Path) else declared)]
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no file {path}, which the method declares; correct that")
    within = [p for path in paths for p in path.rglob("[!.]*") if "__pycache__" not in p.parts]
    return {path: _stamp(path) for path in map(_absolute, [*paths, *within, *_files(arguments)])}


def depended_on(opened: Stamps, code: Collection[Path]) -> Stamps:
    """What was `opened` just now or by this `code` earlier, less the code and any scratch files."""
    earlier = (_read_from.get(str(path), {}) for path in code if not is_of_gridid(path))
    stamps = {path: stamp for some in (*earlier, opened) for path, stamp in some.items()}
    kept = {p: s for p, s in stamps.items() if p not in code and (s is None or p.exists())}
    files = [path for path in kept if path.is_file() and not is_installed(path)]
    others = (other for path in files for other in _alternatives(path, kept) if other not in code)
    return {path: _stamp(path) for path in others} | kept


def _alternatives(path: Path, listed: Collection[Path]) -> Iterator[Path]:
    """The files that might be read in its place next time, as when the latest run is chosen.

    Those are its like in a folder that was `listed`, and the same file by way of a link.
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
    """Hashes of files. That of a large one is kept in `folder` until the file is written again."""

    folder: Path

    def of(self, stamps: Mapping[Path, Stamp]) -> dict[str, str] | None:
        """By path; None if a file has changed since it was read, so that its content is lost.

        A path in the working folder is relative, so that a copy of a project goes by its own files.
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
    """Of a folder, it is the names in it that count."""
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
    with suppress(OSError, TypeError, ValueError):  # an error here would be the method's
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
    """To remove a folder, Python opens the folders in it by their bare names."""
    return any("rmtree" in frame.f_code.co_name for frame, _ in walk_stack(sys._getframe()))


def _is_listed_by_the_user() -> bool:
    """As in a search for the newest checkpoint. Imports and libraries list folders too."""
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
    """Those of the values, or of the lists among them, that name a file."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _files(value)
        elif isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113
            yield value


def _absolute(path: Any) -> Path:
    """Links are not followed, as one may be pointed elsewhere."""
    return Path(os.fsdecode(path)).absolute()


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
