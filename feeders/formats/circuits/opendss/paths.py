"""Finding the files that a script names as Windows would: with either slash, in any letter case."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath


def is_absolute(name: str) -> bool:
    return bool(PureWindowsPath(name).anchor)


def places(name: str, folder: Path) -> Iterator[Path]:
    """Yield the existing paths that `name` may refer to from `folder`, the likeliest first.

    An absolute path from another machine is matched by its trailing parts: under `folder`, or under
    a parent of `folder` if a folder name on the way matches too.
    """
    yield from _below(folder, Path(name.replace("\\", "/")).parts)
    if is_absolute(name):
        parts = PureWindowsPath(name).parts[1:]
        for start in range(len(parts)):
            yield from _below(folder, parts[start:])
            for above in folder.parents:
                if parts[start].lower() == folder.relative_to(above).parts[0].lower():
                    yield from _below(above, parts[start:])


def _below(place: Path, parts: tuple[str, ...]) -> Iterator[Path]:
    try:
        for part in parts:
            alike = (p for p in place.glob("*") if p.name.lower() == part.lower())
            place = place / part if (place / part).exists() else next(alike, place / part)
        if place.exists():
            yield place.resolve()
    except OSError:  # a name that is too long, or a folder that may not be read
        return
