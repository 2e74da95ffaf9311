"""The clock of a pass: slots, the periods between rematches, and how long a handover takes.

The period, 15 s, is Starlink's regular handover interval (Zhao et al., "Demystifying Starlink Network
Performance under Vehicular Mobility with Dynamic Beam Switching", arXiv:2601.13790).

The handover time is a steered dish's. For a Ka-band terminal with mechanical steering, 3GPP TS 38.133 clause
6.1C.1.3.2 allows the angle between the satellites at 22.5° a second. We have that rate from a third party's
summary of V18.13.0, and not from the clause itself. Two satellites in view on `starlink` are 43° ± 23° apart
(mean ± SD over all pairs, seeds 0 to 299), which gives 1.9 s. The same standard's test in A.14.2.1.9, whose
text we read, allows 142 ms for an electronically steered antenna.
"""

import math
from dataclasses import dataclass

from lits_gym.errors import InputError, require_count, require_number

MAX_SLOTS = 10_000
_MAX_SPAN_S = 7200.0  # every satellite that comes into view is tracked through the whole episode
_ROUNDING = 1e-9


def checked_seconds(name: str, value: object, least: float, most: float = _MAX_SPAN_S) -> float:
    """`value` as a float, if it is a number in the range."""
    return require_number(name, value, least, most, " seconds")


@dataclass(frozen=True)
class Timing:
    slot_s: float
    duration_s: float
    slots_per_rematch: int
    handover_s: float

    def __post_init__(self) -> None:
        for name, least in (("slot_s", 1e-3), ("duration_s", 1e-3), ("handover_s", 0.0)):
            object.__setattr__(self, name, checked_seconds(name, getattr(self, name), least))
        require_count("slots_per_rematch", self.slots_per_rematch, 1)
        for name, slots in (
            ("duration_s", self.slots),
            ("slots_per_rematch", self.slots_per_rematch),
            ("handover_s", self.window_slots),
        ):
            if slots > MAX_SLOTS:
                raise InputError(f"{name} spans {slots:,} slots; the limit is {MAX_SLOTS:,}")
        checked_seconds("slot_s times slots_per_rematch", self.period_s, 0.0)

    @property
    def slots(self) -> int:
        """In an episode: the duration, rounded up."""
        return math.ceil(self.duration_s / self.slot_s - _ROUNDING)

    @property
    def period_s(self) -> float:
        """From one rematch to the next."""
        return self.slot_s * self.slots_per_rematch

    @property
    def window_slots(self) -> int:
        """What a rematch plans for: the fewest whole periods that outlast a handover.

        Over less, a new link would be worth nothing, and power control would never make one.
        """
        return self.slots_per_rematch * (1 + math.floor(self.handover_s / self.period_s + _ROUNDING))
