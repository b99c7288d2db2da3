"""What a fit has learned about the meters and about its own model, besides the network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Cause(NamedTuple):
    """Why the readings likely contradict the model. `kind` is one of:

    step: something changed at the sample `size`.
    clock: a meter's clock is off by a fraction of a sample.
    scale: the true power at the meter `bus` is very roughly `size` times its reading.
    network: none of these was found.
    """

    kind: str
    bus: str | None = None
    size: float | None = None


class CapacitorFit(NamedTuple):
    """A capacitor on each phase of a bus. Its `state` at the end is `fixed`, `on` or `off`."""

    siemens: float
    confidence: float
    state: str = "fixed"


class TransformerFit(NamedTuple):
    """A service transformer's impedance. `rotation` is -1 if its phase 2 leads its phase 1."""

    r_ohm: float
    x_ohm: float
    is_split_phase: bool
    rotation: int = 1


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What a fit has learned besides the network. `identify` puts it into words.

    Meters are named as the readings' nodes. A method leaves out what it does not look for.

    Parameters
    ----------
    hidden_loads : bool, default=None
        Whether loads with no meter were assumed.
    misfit : mapping of str to float, default={}
        For each meter whose readings contradict the model, the share of its local voltage drop
        that is unexplained.
    cause : Cause, default=None
        The likely reason for that: its `kind`, a `bus` and a `size`.
    clock_offsets : mapping of str to int, default={}
        The clocks that were corrected, with the samples that each was ahead.
    clock_drifts : mapping of str to float, default={}
        The clocks that are off by part of a sample, which is not corrected.
    reversed : sequence of str, default=()
        The meters whose power had the wrong sign.
    voltage_gains : mapping of str to float, default=None
        Each voltage meter's gain error, relative to the source's meter.
    sampled_at : str, default=None
        If the voltages are instantaneous, where in the interval they are read.
    shunts_s : mapping of str to float, default=None
        On a balanced feeder, the susceptance of line charging and capacitors by bus, in siemens.
    capacitors : mapping of str to CapacitorFit, default={}
        The capacitors among those, and any that were switched. Each has its `siemens`, the
        `confidence` in its bus, and its `state`.
    loops : int, default=0
        The number of loops found.
    filled_in : int, default=0
        The number of readings that were imputed.
    rounds : int, default=0
        The number of rounds of the search.
    foreign_meters : sequence of str, default=None
        The homes that got no line, as they share a transformer with no other.
    transformers : mapping of str to TransformerFit, default={}
        If the homes are on several transformers, each one's impedance and kind, by its busbar.
    switches : sequence of str, default=()
        On a three-phase feeder, the buses that read the same as the bus above them.
    unresolved : sequence of str, default=()
        The buses there whose voltages move in a way that no load explains.
    three_wires : bool, default=False
        Whether every load there is between phases.
    confirmed_lines : sequence of str, default=()
        With records, the buses whose recorded line the readings confirm, and do not just allow.
    confirmed_impedances : sequence of str, default=()
        The buses whose line's recorded impedance they confirm, to within 25%.
    length_spread : float, default=None
        The learned standard deviation of the recorded lengths, as a share.
    records_set_aside : str, default=None
        If the model was found without the records, why.
    """

    hidden_loads: bool | None = None
    misfit: Mapping[str, float] = field(default_factory=dict)
    cause: Cause | None = None
    clock_offsets: Mapping[str, int] = field(default_factory=dict)
    clock_drifts: Mapping[str, float] = field(default_factory=dict)
    reversed: Sequence[str] = ()
    voltage_gains: Mapping[str, float] | None = None
    sampled_at: str | None = None
    shunts_s: Mapping[str, float] | None = None
    capacitors: Mapping[str, CapacitorFit] = field(default_factory=dict)
    loops: int = 0
    filled_in: int = 0
    rounds: int = 0
    foreign_meters: Sequence[str] | None = None
    transformers: Mapping[str, TransformerFit] = field(default_factory=dict)
    switches: Sequence[str] = ()
    unresolved: Sequence[str] = ()
    three_wires: bool = False
    confirmed_lines: Sequence[str] = ()
    confirmed_impedances: Sequence[str] = ()
    length_spread: float | None = None
    records_set_aside: str | None = None

    def gain_factors(self, meters: Sequence[str]) -> list[float]:
        """Return what each of these `meters` multiplies its voltage by."""
        return [1 + (self.voltage_gains or {}).get(meter, 0) for meter in meters]
