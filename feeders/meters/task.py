"""What the methods of one track are given, and which metrics judge them."""

from dataclasses import KW_ONLY, dataclass, field


@dataclass(frozen=True)
class Task:
    """The task of the methods whose `Needs` have these `signals` and this `topology`.

    title: in reports.
    withheld: the arrays of `Measurements` that a method does not get. Powers become NaN.
    ranked_by: the metric that ranks where the estimate's lines can be set beside the true ones.
    ranked_at_meters: the one that ranks on three phases, and if a blind method lacks meters.
    findings: further metrics that its tables show.
    """

    signals: str
    topology: str
    title: str = field(repr=False)
    _: KW_ONLY
    withheld: tuple[str, ...] = ("angle_deg",)
    ranked_by: str = "tve_x"
    ranked_at_meters: str = "tve_z"
    findings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def track(self) -> str:
        return f"{self.signals}-{self.topology}"

    @property
    def is_blind(self) -> bool:
        return self.topology == "blind"

    @property
    def is_for_homes(self) -> bool:
        return self.signals == "homes"
