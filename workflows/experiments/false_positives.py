"""How often each test rejects at 5%, over 200 cohorts of each kind."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom

from jeek_connectome import (
    Connectomes,
    DifferentialNetworkClassifier,
    compare_groups,
    evaluate,
    load_atlas,
)
from jeek_connectome.design.resampling import permutations
from jeek_connectome.design.subjects import Design
from jeek_connectome.simulation import make_cohort
from workflows.common import parser, publish, real_cohort

SITES = np.repeat([0, 1, 0, 1], [15, 5, 5, 15])
SCENARIOS: dict[str, dict[str, Any]] = {
    "null": {"effect": 0},
    "null, unequal groups": {"effect": 0, "n_subjects": [10, 30]},
    "null, three groups": {"effect": 0, "groups": "abc", "n_subjects": 14},
    "null, confounded site, adjusted": {"effect": 0, "sites": SITES, "site_effect": 0.5},
    "null, the same as a covariate": {"effect": 0, "sites": SITES, "site_effect": 0.5},
    "null, two scans each, as families": {"effect": 0},
    "planted": {"effect": 0.2},
    "confounded site, ignored": {"effect": 0, "sites": SITES, "site_effect": 0.5},
}


def rejections(summary: dict[str, Any]) -> dict[str, bool]:
    return {
        "global": summary["global_p"] <= 0.05,
        "network pairs": summary["n_significant_network_pairs"] > 0,
        "components": summary["n_significant_components"] > 0,
        "edges, family-wise": summary["n_significant_edges"] > 0,
        "edges, FDR": summary["n_fdr_edges"] > 0,
    }


def simulated(scenario: str, seed: int, n_regions: int) -> dict[str, Any]:
    full = load_atlas("dosenbach160")
    table = pd.DataFrame(full.coords, columns=list("xyz")).assign(network=full.networks)
    atlas, entropy = load_atlas(table[:n_regions]), [seed, list(SCENARIOS).index(scenario)]
    options: dict[str, Any] = {"n_subjects": 20} | SCENARIOS[scenario]
    cohort, _ = make_cohort(**options, atlas=atlas, random_state=entropy)
    X, y = cohort.series, np.asarray(cohort.groups)
    known: dict[str, Any] = {}
    if scenario.endswith("adjusted"):
        known = {"sites": SITES}
    elif scenario.endswith("covariate"):
        known = {"confounds": SITES}
    elif scenario.endswith("families"):
        X, y = [half for x in X for half in np.array_split(x, 2)], y.repeat(2)
        known = {"families": np.arange(len(y)) // 2}
    with warnings.catch_warnings(action="ignore"):
        tests = compare_groups(X, y, atlas=atlas, n_permutations=199, random_state=seed, **known)
        n_permutations = 19 * (scenario in ("null", "planted"))
        model = DifferentialNetworkClassifier(atlas, cv=2)
        scores = evaluate(
            model,
            X,
            y,
            cv=3,
            controls=False,
            n_permutations=n_permutations,
            random_state=seed,
            **known,
        ).summary
    accuracy = {"accuracy": scores["permutation_p"] <= 0.05} if n_permutations else {}
    return {"cohort": scenario, **rejections(tests.summary), **accuracy, "mean AUC": scores["auc"]}


def shuffled_abide(args: Namespace, n_cohorts: int) -> list[dict[str, Any]]:
    """Labels shuffled within site."""
    cohort = real_cohort("ABIDE", args)
    sample = Design.check(cohort.groups, len(cohort), sites=cohort.participants["site"])
    connectomes = Connectomes(cohort.series, cohort.atlas)
    rows = []
    for seed, order in enumerate(permutations(sample, n_cohorts, np.random.default_rng(0))):
        result = compare_groups(
            connectomes,
            sample.codes[order],
            sites=sample.sites,
            n_permutations=199,
            random_state=seed,
        )
        rows.append({"cohort": "ABIDE, labels shuffled within site", **rejections(result.summary)})
    return rows


def main() -> None:
    args = parser(__doc__).parse_args()
    n_cohorts, n_regions = (1, 16) if args.quick else (200, 60)
    jobs = [
        delayed(simulated)(name, seed, n_regions) for name in SCENARIOS for seed in range(n_cohorts)
    ]
    rows = pd.DataFrame(
        Parallel(1 if args.quick else args.jobs)(jobs) + shuffled_abide(args, n_cohorts)
    )
    publish(
        args,
        "false_positives",
        rows.set_index("cohort").astype(float).groupby("cohort", sort=False).mean(),
    )
    print(
        "A true rate of 5% gives, 95 times in 100:",
        np.divide(binom.interval(0.95, n_cohorts, 0.05), n_cohorts),
    )


if __name__ == "__main__":
    main()
