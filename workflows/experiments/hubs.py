"""The paper's hub simulations: vary p, K, n, gamma, and how many stated hubs are known or wrong."""

from functools import partial
from typing import Any

import numpy as np

from jeek_connectome import Atlas
from jeek_connectome.knowledge import CoHubs, PerturbedHubs
from jeek_connectome.simulation import make_networks
from workflows.common import parser
from workflows.experiments.recovery import PEERS, Problem, sweep


def make(
    model: str,
    rng: np.random.Generator,
    p: int,
    K: int,
    n: int,
    gamma: float,
    known: float,
    wrong: float,
) -> Problem:
    truth = make_networks(model, p, K, random_state=rng)
    hubs, n_wrong = truth.hubs[: round(known * len(truth.hubs))], round(wrong * len(truth.hubs))
    hubs[:n_wrong] = [region for region in range(p) if region not in truth.hubs][:n_wrong]
    stated = CoHubs(hubs, gamma) if model == "cohub" else PerturbedHubs(hubs, range(0, K, 2), gamma)
    return truth.precisions, *stated.weights(Atlas([str(i) for i in range(p)]), range(K))


def main() -> None:
    args = parser(__doc__).parse_args()
    base = {"p": 12 if args.quick else 200, "K": 2, "gamma": 4, "known": 1, "wrong": 0}
    axes: dict[str, list[Any]] = {
        "p": [40, 100, 200, 300, 400, 500],
        "K": [2, 3, 4],
        "n": [100, 400, 800],
        "gamma": [2, 4, 10],
        "known": [0, 0.2, 0.6, 1],
        "wrong": [0, 0.4, 0.8, 1],
    }
    for model in ("cohub", "perturbed"):
        sweep(
            args,
            model,
            partial(make, model),
            base,
            {"p": [12], "wrong": [0, 1]} if args.quick else axes,
            PEERS | {"GroupSparseCovariance": 80, "joint graphical lasso": 400},
        )


if __name__ == "__main__":
    main()
