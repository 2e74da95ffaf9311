"""The unit of a user's own tracks."""

import numpy as np
import pytest

from lits_gym import InputError
from lits_gym.envs.tasks.mobility.movement import checked_track

TIMES_S = np.arange(11) / 10


def checked(first, per_s):
    def recorded(start_m, speed_m_per_s, times_s, radius_m, rng):
        return np.array(first, float) + per_s * times_s[:, None, None]

    users = len(first)
    return checked_track(recorded, np.zeros((users, 2)), np.ones(users), TIMES_S, 300.0, None)


@pytest.mark.parametrize(
    ("first", "per_s"),
    [([[11.5, 48.1], [11.5005, 48.1005]], 1e-5), ([[-37.8, 144.9]], 1e-3), ([[0, 51.5], [0.1, 51.4]], 0)],
)
def test_a_track_in_degrees_is_not_taken_for_metres(first, per_s):
    with pytest.raises(InputError, match="as if it gave degrees"):
        checked(first, per_s)


@pytest.mark.parametrize(
    ("first", "per_s"), [([[11, 48]], 0.5), ([[11, 48]] * 2, 0), ([[11, 48], [13, 48]], 0)]
)
def test_a_slow_walk_and_standing_users_are_metres(first, per_s):
    assert checked(first, per_s)[-1, 0].tolist() == [11 + per_s, 48 + per_s]
