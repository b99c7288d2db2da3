"""The marks to beat: the records, phases by correlation, and voltages by a free regression."""

from dataclasses import dataclass

from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from .phases import cluster_phases, with_phases
from .readings import Homes
from .regression import regress

NEEDS = Needs(signals="homes", min_samples=10)


@dataclass
class AsRecorded(Method):
    """The phases and the transformers on record, as they are."""

    needs = NEEDS
    prepares_readings = True  # it reads none

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        homes = Homes.of(data)
        recorded = zip(homes.nodes, homes.recorded.tolist(), strict=True)
        phases = {node: phase for node, phase in recorded if phase}
        transformers = {
            b: own for b, own in zip(homes.owners, homes.transformers, strict=True) if own
        }
        if 2 * len(phases) < len(homes.nodes) and not transformers:
            raise NotApplicableError("most homes have no record")
        return Estimate((), phases=phases, transformers=transformers)


@dataclass
class VoltageClustering(Method):
    """The phases alone, from the correlations of the voltages' changes."""

    needs = NEEDS

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        homes = Homes.of(data)
        return with_phases(Estimate(()), homes, cluster_phases(homes))


@dataclass
class FreeRegression(Method):
    """Each home's drop as a linear function of every home's current, with a ridge."""

    needs = NEEDS

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """A drop is from the busbar on the clustered phase, or from the homes' mean there."""
        homes = with_power(Homes.of(data))
        phasing = cluster_phases(homes)
        drops = homes.references(phasing.phases) - homes.voltages
        matrix = regress(drops, homes.loads / homes.voltages)[0]
        return with_phases(Estimate((), nodes=homes.nodes, sensitivity=matrix), homes, phasing)


def with_power(homes: Homes) -> Homes:
    if not homes.has_power:
        raise NotApplicableError("the method needs the homes' power")
    return homes
