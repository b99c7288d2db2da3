"""What the methods of one track are given, and what they are asked."""

from dataclasses import KW_ONLY, dataclass, field


@dataclass(frozen=True)
class Task:
    """The task of the methods whose `Needs` have these `signals` and this `topology`.

    title: in reports.
    withheld: the arrays of `Measurements` that a method does not get. Powers become NaN.
    questions: those on which its methods are ranked, as far as they answer them.
    """

    signals: str
    topology: str
    title: str = field(repr=False)
    _: KW_ONLY
    withheld: tuple[str, ...] = ("angle_deg",)
    questions: tuple[str, ...] = ("topology", "impedances", "voltages")

    @property
    def track(self) -> str:
        return f"{self.signals}-{self.topology}"

    @property
    def is_blind(self) -> bool:
        return self.topology == "blind"

    @property
    def has_records(self) -> bool:
        return self.topology == "records"

    @property
    def has_true_topology(self) -> bool:
        """Whether its methods get that, alone or among candidates."""
        return self.topology in ("known", "candidates")

    @property
    def is_for_homes(self) -> bool:
        return self.signals == "homes"
