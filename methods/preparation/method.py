"""Any method, on prepared readings."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from ...feeders.meters.measurements import Measurements, Prior
from ..base import Estimate, Method, assumed_by
from ..conditions import once_prepared

if TYPE_CHECKING:
    from .steps import CorrectedReadings

SUFFIX = "+prepared"  # appended to a method's name to name its prepared form


class Prepared(Method):
    """A method that corrects the readings with `prepare` before it fits them.

    Most published methods assume clean readings. Wrap one in `Prepared` to run it on readings with
    gaps, outliers, wrong clocks, reversed signs or voltage gain errors. On the command line, this
    is `method=NAME+prepared`.

    Parameters
    ----------
    method : Method
        The method to run on the prepared readings.

    Attributes
    ----------
    needs : Needs
        The needs of `method`, except that the readings may have gaps.

    Examples
    --------
    >>> from gridid.feeders import Sensors, load_feeder, simulate
    >>> from gridid.methods import ChowLiu, Prepared
    >>> scenario = simulate(load_feeder("ieee13"), 200, sensors=Sensors(missing=0.01))
    >>> method = Prepared(ChowLiu())
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> estimate.details["preparation"]["filled_in"] > 0
    True
    """

    prepares_readings = True
    slow_imports = ("gridid.methods.preparation.steps",)

    def __init__(self, method: Method) -> None:
        self.method = method
        self.needs = replace(method.needs, gaps=True)
        self.assumes = once_prepared(assumed_by(method))
        self.slow_imports = (*Prepared.slow_imports, *getattr(method, "slow_imports", ()))

    def __repr__(self) -> str:
        return f"Prepared({self.method!r})"

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Prepare the readings, and fit the wrapped method to them.

        Parameters
        ----------
        data : Measurements
            Evenly spaced readings, with NaN in the gaps.
        prior : Prior
            The prior knowledge, which is passed on unchanged.

        Returns
        -------
        Estimate
            The wrapped method's estimate. Its `details` gain `preparation`, a dict of the
            corrections that `prepare` lists, and `voltage_gains`, unless the method gives its own.
        """
        from .steps import prepare

        return fit_prepared(self.method, prepare(data), prior)


def fit_prepared(method: Method, ready: "CorrectedReadings", prior: Prior) -> Estimate:
    """Fit `method` to prepared readings, and add their corrections to the estimate's details."""
    estimate = method.fit(ready, prior)
    if not isinstance(estimate, Estimate):
        return estimate  # the caller reports the wrong type
    done = asdict(ready.corrections)
    details = {"voltage_gains": done["voltage_gains"], **estimate.details, "preparation": done}
    if estimate.diagnostics.voltage_gains is None:
        estimate = estimate.with_diagnostics(voltage_gains=details["voltage_gains"])
    return replace(estimate, details=details)


def has_prepared_form(method: Method) -> bool:
    """Return whether `method`, which need not be a `Method`, can be given prepared readings.

    One for changes cannot: preparation looks ahead, and takes an outage or a step for a fault.
    """
    return not (getattr(method, "prepares_readings", False) or method.needs.changes)
