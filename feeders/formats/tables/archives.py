"""The files behind a path: a folder's, a pattern's, and those within zip and gzip archives."""

import glob
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from ...errors import InputError

MAX_BYTES = 2_000_000_000  # of all files together, unpacked
MAX_MEMBERS, MAX_DEPTH = 10_000, 2
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".zip", ".gz")
ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
CHUNK = 2**24


class File(NamedTuple):
    """A file on disk or in an archive. `path` is only for messages, as in `a.zip/b.csv`."""

    path: Path
    open: Callable[[], IO[bytes]]

    def start(self) -> bytes:
        with self.open() as file:
            return file.read(512)


def files_in(source: str | Path) -> list[Path]:
    """The file itself, the tables and archives in a folder, or the files that a pattern matches."""
    path = Path(source).expanduser()
    if not path.is_dir():
        matched = [] if path.exists() else glob.glob(str(path))  # noqa: PTH207
        return sorted(map(Path, matched)) or [path]
    if not (found := sorted(p for p in path.iterdir() if p.is_file() and _is_read(p))):
        raise InputError(f"the folder {path} has no file that ends in {', '.join(SUFFIXES)}")
    return found


def left_out_of(source: str | Path) -> list[str]:
    """Return the names of a folder's entries that are not read; none if `source` is no folder."""
    if not (path := Path(source).expanduser()).is_dir():
        return []
    others = sorted(set(path.iterdir()) - set(files_in(path)))
    return [other.name + "/" * other.is_dir() for other in others]


def _is_read(path: Path) -> bool:
    hidden = path.name.startswith((".", "~$")) or "__MACOSX" in path.parts
    return path.suffix.lower() in SUFFIXES and not hidden


@dataclass
class Unpacker:
    """Unpacks archives in memory, within limits that apply to all the files together.

    `left_out` names the archives' members that are not tables.
    """

    size: int = 0
    members: int = 0
    left_out: list[str] = field(default_factory=list)

    def files(self, path: Path) -> Iterator[File]:
        if not path.is_file():
            raise InputError(f"there is no file {path}; check the path")
        try:
            yield from self._within(File(path, partial(path.open, "rb")), path.stat().st_size, 0)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(
                f"cannot read {path} ({error}); it is damaged, so get it again"
            ) from error

    def _within(self, file: File, size: int, depth: int) -> Iterator[File]:
        start = file.start()
        if start.startswith(GZIP):
            yield from self._of_gzip(file, depth + 1)
        elif start.startswith(ZIP):
            with file.open() as raw, zipfile.ZipFile(raw) as archive:
                yield from self._of_zip(file, archive, depth + 1)
        else:
            self._check_limits(file, size)
            self.size += size
            yield file

    def _check_limits(self, file: File, size: int, depth: int = 0) -> None:
        if self.size + size > MAX_BYTES:
            raise InputError(
                f"{file.path} takes the unpacked files over the limit of {MAX_BYTES / 1e9:g} GB; "
                "give a shorter period"
            )
        if depth > MAX_DEPTH:
            raise InputError(
                f"{file.path} is an archive within {MAX_DEPTH} others, which is the limit; unpack "
                "it"
            )

    def _of_gzip(self, file: File, depth: int) -> Iterator[File]:
        """Unpack a gzip file. Its stated size wraps at 4 GB, so the bytes are counted as well."""
        with file.open() as raw:
            raw.seek(-4, io.SEEK_END)
            self._check_limits(file, int.from_bytes(raw.read(4), "little"), depth)
            raw.seek(0)
            unpacked, packed = io.BytesIO(), gzip.GzipFile(fileobj=raw)
            while chunk := packed.read(CHUNK):
                self._check_limits(file, unpacked.tell() + len(chunk))
                unpacked.write(chunk)
        content = unpacked.getvalue()
        inner = file.path.with_suffix("") if file.path.suffix.lower() == ".gz" else file.path
        yield from self._within(File(inner, partial(io.BytesIO, content)), len(content), depth)

    def _of_zip(self, file: File, archive: zipfile.ZipFile, depth: int) -> Iterator[File]:
        names = archive.namelist()
        members = [member for member in archive.infolist() if not member.is_dir()]
        if "[Content_Types].xml" in names:  # a workbook, whose text is several times its table's
            size = sum(member.file_size for member in members) // 4
            self._check_limits(file, size)
            self.size += size
            yield file
            return
        read = [member for member in members if _is_read(Path(member.filename))]
        self._check_limits(file, sum(member.file_size for member in read), depth)
        self.members += len(members)
        if self.members > MAX_MEMBERS:
            raise InputError(f"{file.path} has over {MAX_MEMBERS:,} files, the limit; give fewer")
        if not read:
            advice = "save its table as .csv or .xlsx" if "mimetype" in names else "check it"
            raise InputError(
                f"{file.path} has no file that ends in {', '.join(SUFFIXES)}; {advice}"
            )
        self.left_out += [member.filename for member in members if member not in read]
        for member in sorted(read, key=lambda member: member.filename):
            path = file.path / member.filename.lstrip("/")
            try:
                with archive.open(member) as packed:
                    content = packed.read(member.file_size)
            except (RuntimeError, NotImplementedError) as error:
                raise InputError(
                    f"{path} is encrypted, or packed in an unusual way; unpack it yourself"
                ) from error
            yield from self._within(File(path, partial(io.BytesIO, content)), len(content), depth)
