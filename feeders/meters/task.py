"""What the methods of one track are given, and what they are asked."""

from dataclasses import KW_ONLY, dataclass, field


@dataclass(frozen=True)
class Task:
    """The task of the methods whose `Needs` have these `signals` and this `topology`.

    title: in reports.
    withheld: the arrays of `Measurements` that a method does not get. Powers become NaN.
    questions: those on which its methods are ranked, as far as they answer them.
    changes: `online` or `offline` if they look for changes. Such a track takes the methods with
        records as well as those without, and is named by this in place of the `topology`.
    """

    signals: str
    topology: str
    title: str = field(repr=False)
    _: KW_ONLY
    withheld: tuple[str, ...] = ("angle_deg",)
    questions: tuple[str, ...] = ("topology", "impedances", "voltages")
    changes: str = ""

    @property
    def track(self) -> str:
        return f"{self.signals}-{self.changes or self.topology}"

    @property
    def is_blind(self) -> bool:
        return self.topology == "blind"

    @property
    def has_records(self) -> bool:
        return self.topology == "records"

    @property
    def corrects_records(self) -> bool:
        return self.has_records and not self.changes

    @property
    def is_online(self) -> bool:
        return self.changes == "online"

    @property
    def has_true_topology(self) -> bool:
        """Whether its methods get that, alone or among candidates."""
        return self.topology in ("known", "candidates")

    @property
    def is_for_homes(self) -> bool:
        return self.signals == "homes"
