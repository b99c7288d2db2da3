"""Writing into a user's folder without losing any file of theirs.

The folder's `.gridid` has a list of the files that each command wrote, with their hashes. A command
replaces or removes a file only if it wrote that file, and the file is still as it left it.
"""

import hashlib
import json
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from tempfile import mkdtemp
from typing import NamedTuple

from filelock import FileLock, Timeout

from ...feeders.errors import InputError, some
from ...feeders.formats.writing import DRAFTS, cannot_write, write_atomically
from .unlisted import left_behind, recognised

STATE = ".gridid"
# Where the jobs of a sweep write files of their own, each named by a hash, and so their drafts.
STORES = ("cells", "tracebacks", "cases")


class Entry(NamedTuple):
    """The `command` that wrote a file, and its hash: two of them while it is being replaced.

    The hash is not `proven` if the file was only recognised by its looks.
    """

    command: str
    hashes: Sequence[str]
    proven: bool = True


@dataclass(frozen=True)
class OutputFolder:
    """The folder at `path`, as `command` writes to it. The `inputs` are never touched."""

    path: Path
    command: str
    inputs: Sequence[Path] = ()

    @property
    def state(self) -> Path:
        return self.path / STATE

    def check(self, patterns: Iterable[str]) -> None:
        """Refuse, before any work, the files that match these globs and may not be replaced."""
        if blocked := next(filter(Path.is_file, (self.path, *self.path.parents)), None):
            raise InputError(f"cannot write to {self.path} ({blocked} is a file); choose another")
        found = (path for pattern in patterns for path in sorted(self.path.glob(pattern)))
        self._refuse([path.relative_to(self.path).as_posix() for path in found], self._entries())

    def write(self, contents: Mapping[str, str | bytes], supersedes: Sequence[str] = ()) -> None:
        """Write all the `contents`, by name, or none. See `commit` for `supersedes`."""
        with self.drafting() as drafts:
            for name, content in contents.items():
                write_atomically(drafts / name, content)
            self.commit(drafts, supersedes)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait until no other process writes here, and clear up what a killed one left."""
        made = [path for path in (self.path, *self.path.parents) if not path.exists()]
        lock = FileLock(self.state.resolve() / "lock", is_singleton=True)
        try:
            self.state.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except Timeout:
            print(f"Waiting for the other gridid that writes to {self.path}.", file=sys.stderr)
            lock.acquire()
        except OSError as error:
            raise cannot_write(self.path, error) from error
        try:
            if lock.lock_counter == 1:
                self._clear_up()
            yield
        finally:
            lock.release()
            if made and not lock.is_locked:
                self._remove_if_unused(made)

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Yield an empty folder beside the files, and remove it afterwards."""
        with self.locked():
            drafts = Path(mkdtemp(prefix="drafts-", dir=self.state)).resolve()
            try:
                yield drafts
            finally:
                shutil.rmtree(drafts, ignore_errors=True)

    def commit(self, drafts: Path, supersedes: Sequence[str] = ()) -> None:
        """Move the files from a `drafting` folder into place, unless any may not be replaced.

        The command's earlier files are removed if they match a pattern in `supersedes`, so that
        none is taken for a new one. Any that the user has changed is theirs, and stays.
        """
        files = sorted(path for path in drafts.rglob("*") if path.is_file())
        new = _hashes(drafts, [path.relative_to(drafts).as_posix() for path in files])
        entries, old = self._entries(), _hashes(self.path, new)
        self._refuse([name for name in new if old.get(name) != new[name]], entries)
        earlier = [name for name in entries if entries[name].command == self.command]
        stale = [n for n in earlier if n not in new and any(fnmatchcase(n, s) for s in supersedes)]
        removed = set(stale) - self._objections(stale, entries).keys()
        try:
            changing = removed | {name for name in old if old[name] != new[name]}
            self._back_up([name for name in changing if not entries[name].proven])
            both = {name: Entry(self.command, [old.get(name, ""), new[name]]) for name in new}
            self._save(entries | both)  # so that the next run goes on, if this one is killed
            for name in removed:
                self._remove(name)
            for name in new:
                _move(drafts / name, self.path / name)
        except OSError as error:
            raise cannot_write(self.path, error) from error
        kept = {name: entries[name] for name in entries.keys() - stale}
        self._save(kept | {name: Entry(self.command, [new[name]]) for name in new})

    def _refuse(self, names: Sequence[str], entries: Mapping[str, Entry]) -> None:
        if objections := self._objections(names, entries):
            listed = some(f"{self.path / name} ({why})" for name, why in objections.items())
            them = "it" if len(objections) == 1 else "them"
            raise InputError(f"will not replace {listed}; move {them} away, or write elsewhere")

    def _objections(self, names: Sequence[str], entries: Mapping[str, Entry]) -> dict[str, str]:
        """Return, by name, why something that stands in the way of these files has to stay."""
        hashes = _hashes(self.path, [name for name in names if name in entries])
        inputs, found = {path.resolve() for path in self.inputs}, {}
        for name in names:
            path, entry = self.path / name, entries.get(name)
            if above := [up for up in PurePath(name).parents if (self.path / up).is_file()]:
                found[above[0].as_posix()] = "a file where gridid needs a folder"
            elif not (path.exists() or path.is_symlink()):
                continue
            elif path.resolve() in inputs:
                found[name] = "an input"
            elif entry is None:
                found[name] = "not written by gridid"
            elif entry.command != self.command:
                found[name] = f"written by gridid {entry.command}"
            elif hashes.get(name) not in entry.hashes:
                found[name] = "changed since gridid wrote it"
        return found

    def _entries(self) -> dict[str, Entry]:
        """Return the listed files or, if the command has none, with those that it recognises."""
        entries = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            listed = json.loads((self.state / "files.json").read_bytes())
            entries = {name: Entry(**listed[name]) for name in listed if _is_within(name)}
        if any(entry.command == self.command for entry in entries.values()):
            return entries
        unchanged = recognised(self.path, self.command)
        return {
            name: Entry(self.command, [found] if unchanged[name] else [], proven=False)
            for name, found in _hashes(self.path, unchanged).items()
        } | entries

    def _save(self, entries: Mapping[str, Entry]) -> None:
        listed = {name: entries[name]._asdict() for name in sorted(entries)}
        write_atomically(self.state / "files.json", json.dumps(listed))

    def _back_up(self, names: Iterable[str]) -> None:
        """Keep the files that were only recognised, as the user may have edited them after all."""
        backup = self.state / time.strftime("replaced-%Y%m%d-%H%M%S")
        for name in names:
            _move(self.path / name, backup / name)

    def _remove(self, name: str) -> None:
        """Remove a file, and the subfolders that it leaves empty."""
        (self.path / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in PurePath(name).parents[:-1]:
                (self.path / parent).rmdir()

    def _clear_up(self) -> None:
        for folder in (self.path, self.state, *(self.path / name for name in STORES)):
            for draft in folder.glob(DRAFTS):
                draft.unlink(missing_ok=True)
        for left in (*self.state.glob("drafts-*"), *left_behind(self.path)):
            shutil.rmtree(left, ignore_errors=True)

    def _remove_if_unused(self, made: Sequence[Path]) -> None:
        """Remove the folders that were `made` for a command that then wrote nothing."""
        with suppress(OSError):
            if {*self.path.iterdir(), *self.state.iterdir()} <= {self.state, self.state / "lock"}:
                shutil.rmtree(self.state)
                for folder in made:
                    folder.rmdir()


def _move(path: Path, to: Path) -> None:
    to.parent.mkdir(parents=True, exist_ok=True)
    if path.stat().st_dev == to.parent.stat().st_dev:
        path.replace(to)
    else:  # a subfolder is a link to another disk
        write_atomically(to, path.read_bytes())
        path.unlink()


def _is_within(name: str) -> bool:
    return not PurePath(name).anchor and ".." not in PurePath(name).parts


def _hashes(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Return the SHA-256 of each of these that is a plain file. Hard links are read only once."""
    hashes, by_inode = {}, {}
    for name in names:
        if (path := folder / name).is_file() and not path.is_symlink():
            status = path.stat()
            inode = (status.st_dev, status.st_ino) if status.st_nlink > 1 else name
            if inode not in by_inode:
                with path.open("rb") as file:
                    by_inode[inode] = hashlib.file_digest(file, "sha256").hexdigest()
            hashes[name] = by_inode[inode]
    return hashes
