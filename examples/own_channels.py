"""Channel arrays of one's own, as from a ray tracer or measurements. docs/files.md describes each field."""

import gymnasium
import numpy as np

from lits_gym import Instance, make_policy, play, save_instance, score, solve

USERS, SUBCHANNELS = 12, 3
WIRED_CELLS, TERMINALS = 2, 2  # the macro cell counts as wired, and comes first
SATELLITES, BACKHAUL_SUBCHANNELS = 3, 2


def my_instance() -> Instance:
    rng = np.random.default_rng(0)  # stands in for your data
    access_snr_db = rng.normal(10, 10, (WIRED_CELLS + TERMINALS, USERS, SUBCHANNELS))
    backhaul_snr_db = rng.normal(-25, 3, (TERMINALS, SATELLITES, BACKHAUL_SUBCHANNELS))  # at 1 W and 0 dBi
    antenna_gain_dbi = np.where(np.eye(SATELLITES), 43.0, 5.0)  # pointing at the row's satellite
    return Instance(
        access_snr=10 ** (access_snr_db / 10),  # every ratio is linear
        coverage=access_snr_db.mean(axis=2) > 5,
        access_mhz=1.0,
        fixed_capacity_mbps=np.array([50.0, 10.0]),
        user_data_mbit=np.full(USERS, 0.24),
        period_s=1.0,
        user_value_mbps=1.0,
        backhaul_snr_per_w=10 ** (backhaul_snr_db / 10),
        antenna_gain=np.tile(10 ** (antenna_gain_dbi / 10), (TERMINALS, 1, 1)),
        elevation_deg=np.tile([40.0, 60.0, 80.0], (TERMINALS, 1)),
        visible=np.ones((TERMINALS, SATELLITES), bool),
        round_trip_s=np.array([0.004, 0.006, 0.008]),
        backhaul_mhz=10.0,
        max_links=2,
        max_power_w=2.0,
        min_separation_deg=2.0,
    )


def main() -> None:
    instance = my_instance()
    for policy in "random", "tuasa-smpc":
        result = score(instance, solve(instance, policy))
        print(f"{policy}: objective {result.objective:.1f}, {result.users} users")

    env = gymnasium.make("lits_gym/LITS-v3", instance=instance)
    info = play(env, make_policy("best-response"), seed=0)
    print(f"best-response: objective {info['objective']:.1f}, {info['users']} users")

    save_instance(instance, "my_channels.npz")  # for `lits solve`, `lits score` and `lits render`


if __name__ == "__main__":
    main()
