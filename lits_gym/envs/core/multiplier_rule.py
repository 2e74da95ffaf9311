"""The rule that sets λ in an environment."""

from collections.abc import Sequence

import numpy as np

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.access import Access
from lits_gym.network.multipliers import DualSchedule, Multipliers, fixed_multipliers, tight_multipliers

Weights = float | Sequence[float] | np.ndarray
_SCHEDULE = DualSchedule(start=0.5, first_step=0.01, decay=0.8, ceiling=1.0)  # of "dual"


def checked_weights(name: str, values: Weights, count: int) -> np.ndarray:
    """One number, or `count` of them, as `count` finite values from zero."""
    try:
        weights = np.full(count, np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number or {count} of them, not {values!r:.60}") from None
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise InputError(f"{name} must be finite and not negative")
    return weights


class MultiplierRule:
    """How λ is set: "tight", "dual", or fixed values for all cells or for each."""

    def __init__(self, rule: str | Weights, cells: int) -> None:
        self.mode = rule.lower() if isinstance(rule, str) else "fixed"
        if isinstance(rule, str) and self.mode not in ("tight", "dual"):
            raise InputError(unknown_name("multipliers", rule, ("tight", "dual")))
        self._values = _SCHEDULE.start if isinstance(rule, str) else rule
        checked_weights("multipliers", self._values, cells)

    def initial(self, cells: int, scale: float) -> Multipliers:
        """Over the scale of a `Utility`'s table. A rule follows that scale, and a user's numbers do not."""
        if self.mode == "tight":
            return tight_multipliers(cells)
        values = checked_weights("multipliers", self._values, cells)
        return fixed_multipliers(values / scale if self.mode == "fixed" else values, cells)


def step_multipliers(multipliers: Multipliers, access: Access, sweep: int) -> None:
    """The paper's update of λ, in place."""
    multipliers.within[:] = multipliers.overloaded[:] = _SCHEDULE.update(multipliers.within, access, sweep)
