"""The paper's brain simulation on Dosenbach's regions: vary p, K, n and the share misplaced."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from jeek_connectome import load_atlas
from jeek_connectome.simulation import make_networks
from workflows.common import parser
from workflows.experiments.recovery import Problem, sweep


def make(rng: np.random.Generator, p: int, K: int, n: int, wrong: float) -> Problem:
    """The first `p` regions are the frontmost, so they are as closely packed as the whole."""
    coords = np.array(load_atlas("dosenbach160").coords)[:p]
    truth = make_networks("brain", n_groups=K, coords=coords, random_state=rng)
    moved = np.random.default_rng(0).permutation(p)[: round(wrong * p)]
    coords[moved] = coords[np.roll(moved, 1)]
    distances = cdist(coords, coords)
    return truth.precisions, distances, distances


def main() -> None:
    args = parser(__doc__).parse_args()
    axes: dict[str, list[Any]] = {
        "p": [60, 160],
        "K": [2, 3, 4],
        "n": [80, 160, 320],
        "wrong": [0, 0.1, 0.25, 0.5, 0.75, 1],
    }
    base = {"p": 12 if args.quick else 160, "K": 2, "wrong": 0}
    sweep(args, "brain", make, base, {"p": [12], "wrong": [0, 1]} if args.quick else axes)


if __name__ == "__main__":
    main()
