"""The baseline that every correction has to beat: the records as they are."""

from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from .matching import as_estimate, records_of


class UnchangedRecords(Method):
    """Return the records as they are, on any kind of feeder, without a look at the readings.

    A sweep adds it to every method that is given records, so that their own score is in its tables.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import UnchangedRecords
    >>> method = UnchangedRecords()
    >>> data, prior = simulate(load_feeder("ieee13"), samples=4).inputs(method.needs)
    >>> method.fit(data, prior).lines == prior.records.lines
    True
    """

    needs = Needs(
        signals="homes",
        topology="records",
        balanced=True,
        three_phase=True,
        gaps=True,
        source_power=False,
        missing_powers=True,
    )
    prepares_readings = True

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the recorded lines and, for homes, their recorded `phases`."""
        records = records_of(prior, data)
        return as_estimate(records, records, data)


class UnchangedRecordsPhasor(UnchangedRecords):
    """`UnchangedRecords`, in the track of the methods that get phasors."""

    needs = Needs(
        signals="phasor",
        topology="records",
        three_phase=True,
        gaps=True,
        source_power=False,
        missing_powers=True,
    )
