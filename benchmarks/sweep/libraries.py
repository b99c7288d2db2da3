"""What can move a result besides source code: numerical libraries, and gridid's own tables."""

from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

# By the name that is imported, the distributions that do its work.
LIBRARIES = {
    "cvxpy": ("cvxpy", "clarabel", "mosek"),
    "networkx": ("networkx",),
    "numpy": ("numpy",),
    "opendssdirect": ("opendssdirect.py", "dss-python", "dss-python-backend"),
    "pandapower": ("pandapower",),
    "pandas": ("pandas",),
    "scipy": ("scipy",),
    "simbench": ("simbench",),
    "sklearn": ("scikit-learn",),
}
# By module, the folder beside it whose files it reads.
TABLES = {"gridid.feeders.networks.catalog": "tables"}


@cache
def versions(library: str) -> str:
    found = []
    for name in LIBRARIES[library]:
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)
