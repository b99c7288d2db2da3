"""Any method, on prepared readings."""

from dataclasses import asdict, replace

from ...feeders.meters.measurements import Measurements, Prior
from ..base import Estimate, Method

SUFFIX = "+prepared"  # after a method's name, that of its prepared form


class Prepared(Method):
    """The `method`, with its readings put through `prepare` first.

    The estimate's details gain the entry `preparation`, which says what was corrected, and
    `voltage_gains`, unless the method has its own.

        estimate = Prepared(PaToPa()).fit(data, prior)
    """

    prepares_readings = True
    slow_imports = ("gridid.methods.preparation.steps",)

    def __init__(self, method: Method) -> None:
        self.method = method
        self.needs = replace(method.needs, gaps=True)
        self.slow_imports = (*Prepared.slow_imports, *getattr(method, "slow_imports", ()))

    def __repr__(self) -> str:
        return f"Prepared({self.method!r})"

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        from .steps import prepare

        ready = prepare(data)
        estimate = self.method.fit(ready, prior)
        if not isinstance(estimate, Estimate):
            return estimate  # whoever scores it says what is wrong with that
        done = asdict(ready.corrections)
        details = {"voltage_gains": done["voltage_gains"], **estimate.details, "preparation": done}
        return replace(estimate, details=details)


def has_prepared_form(method: Method) -> bool:
    """Whether the `method` leaves its readings as they come. It need not derive from `Method`."""
    return not getattr(method, "prepares_readings", False)
