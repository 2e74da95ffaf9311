"""A short paper: which gives more users good video at any load, an admission rule or an agent that learns?

It has its own objective, metric and solver. It trains three seeds on 80 users, and sweeps the number of users
against the baselines. The figures and tables go to runs/study. A second run resumes an interrupted training.
"""

from pathlib import Path
from typing import Any

import numpy as np

import lits_gym

OUT = Path("runs/study")
VILLAGE = lits_gym.load_scenario("paper", users=80, tscs=7, lscs=7, radius_m=520)
GOOD_MBPS = 8.0
PRICE_PER_MBPS = 0.3  # in quality, so that the first users leave some backhaul for the later ones


def quality(rates_mbps: np.ndarray) -> np.ndarray:
    """A video is worth little well below the good rate, and little more above it."""
    return 10 * rates_mbps**4 / (rates_mbps**4 + (0.75 * GOOD_MBPS) ** 4)


video_quality = lits_gym.Utility(quality, "video_quality")


def good_video_share(outcome: lits_gym.Outcome) -> float:
    return float(np.mean(outcome.user_mbps >= GOOD_MBPS))


def admission(instance: lits_gym.Instance, links: tuple[lits_gym.Link, ...]) -> lits_gym.Allocation:
    """A solver. Users come strongest first, and each gets the unit that pays best, if any pays."""
    snr = instance.access_snr * instance.coverage[:, :, None]  # (cell, user, subchannel)
    admitted: tuple[lits_gym.Assignment, ...] = ()

    def worth(users: tuple[lits_gym.Assignment, ...]) -> float:
        result = lits_gym.score(instance, lits_gym.Allocation(users, links))
        profit = quality(result.user_rate_mbps).sum() - PRICE_PER_MBPS * result.sum_rate_mbps
        return -np.inf if result.violations else profit

    for user in np.argsort(-snr.max(axis=(0, 2))):
        # On each subchannel it tries its strongest cell that is free there.
        units = [(cell, k) for k, cell in enumerate(snr[:, user].argmax(axis=0)) if snr[cell, user, k] > 0]
        tries = [(*admitted, lits_gym.Assignment(user, *unit)) for unit in units]
        admitted = max([admitted, *tries], key=worth)
        for _, cell, subchannel in admitted[-1:]:
            snr[cell, :, subchannel] = 0  # it is taken
    return lits_gym.Allocation(admitted, links)


def main(
    steps: int = 200_000,
    users: tuple[int, ...] = (40, 80, 120, 160),
    episodes: int = 16,
    moves: int = 1_000_000,
    workers: int | None = None,
) -> None:
    problem: dict[str, Any] = {
        "task": "association",
        "scenario": VILLAGE,
        "set": {"objective": video_quality},
        "metric": good_video_share,
        "workers": workers,
    }
    run = OUT / "training"
    place: dict[str, Any] = {"resume": run} if run.exists() else {"out": run}
    trained = lits_gym.train(
        **problem, **place, seeds=[1, 2, 3], steps=steps, ppo={"episodes": 8}, episodes=0
    )

    # The seeds under one label are one row. The paper's TUASA ignores this objective.
    policies = {
        "Admission": admission,
        "PPO": trained.policies,
        "Untrained": [f"{each}/untrained" for each in trained.policies.values()],
        "Best response": "best-response",
        "Local search": "local-search",
        "Annealing": f"anneal:{moves}",
        "TUASA": "tuasa",
    }
    problem |= {"reference": "Local search", "episodes": episodes, "scenario_name": "village", "out": OUT}
    labels = {"good_video_share": "Share of users with good video"}
    axes: dict[str, Any] = {"plot": "seconds", "ylabel": labels, "yscale": {"seconds": "log"}}
    print(lits_gym.sweep(policies, **problem, vary={"users": users}, **axes))
    print(lits_gym.compare(policies, **problem))

    print("\nFor the paper:")
    figures = ("training/curves", "sweep", "sweep_ratio", "sweep_good_video_share", "sweep_seconds")
    for name in *(f"{each}.pdf" for each in figures), "user_rates.pdf", "sweep.tex", "results.tex":
        print(OUT / name)


if __name__ == "__main__":  # worker processes import this file again
    main()
