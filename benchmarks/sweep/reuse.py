"""Which stored results are reused.

gridid knows all that its own code depends on. A user's code may read an environment variable or any
file, so its results are reused only if the user asks for that.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

UNCHANGED = "as long as your code and its declared files are unchanged"


class Reuse(IntEnum):
    """The stored results to reuse, of those whose code and files are unchanged."""

    NOTHING = 0
    BUILT_IN = 1
    ALL = 2

    def covers(self, is_built_in: bool) -> bool:
        return self >= (Reuse.BUILT_IN if is_built_in else Reuse.ALL)


@contextmanager
def advice_to_resume(
    what: str, earlier: Callable[[], int], fitted: Callable[[], int]
) -> Iterator[None]:
    """Tell of --resume, both now and on an interrupt, if it would save work.

    `earlier` counts the results of the user's code that are stored and still to be computed again,
    and `fitted` those that this run has computed.
    """
    if count := earlier():
        print(
            f"Stored {what} of your own code are computed again ({count}), as it may depend on "
            "something that gridid cannot see. --resume reuses them.",
            file=sys.stderr,
        )
    try:
        yield
    except KeyboardInterrupt:
        if fitted() or earlier():
            print(
                f"Add --resume to reuse the stored {what} of your own code, {UNCHANGED}: "
                f"{fitted()} of this run, and {earlier()} of earlier runs.",
                file=sys.stderr,
            )
        raise
