"""How well scores are predicted on the real cohorts, and whether a null score is seen as one."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from jeek_connectome import Cohort, Connectomes, DifferentialNetworkRegressor, evaluate
from workflows.common import halved, parser, publish, real_cohort

SCORES = {"ABIDE": ("AGE_AT_SCAN", "FIQ"), "ADHD": ("Age", "WISC_FSIQ")}
MODEL = DifferentialNetworkRegressor()


def column(cohort: Cohort, name: str) -> pd.Series:
    """The stand-in of quick mode has no scores, and gets noise."""
    noise = pd.Series(np.random.default_rng(0).normal(size=len(cohort)))
    return cohort.participants.get(name, noise)


def accuracy(cohort: Cohort, X: Connectomes, name: str, args: Namespace) -> dict[str, float]:
    y, sites = column(cohort, name), cohort.participants.get("site")
    known = np.flatnonzero(y.notna())
    options: dict[str, Any] = {
        "sites": None if sites is None else sites[known],
        "n_jobs": args.jobs,
    }
    rows = []
    for seed in range(1 if args.quick else 3):
        model = DifferentialNetworkRegressor(random_state=seed)
        summary = evaluate(model, X[known], y[known], random_state=seed, **options).summary
        controls = summary["controls"]
        row = {"subjects": len(known), "r": summary["added_r"]}
        row |= {control: controls[control]["added_r"] for control in ("ridge", "cpm")}
        rows.append(
            row
            | {
                "mae": summary["mae"],
                "mae without": controls.get("confounds_only", controls["mean"])["mae"],
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def null_cohort(X: Connectomes, table: pd.DataFrame, design: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(X))[:120]
    table, confounds = table.iloc[rows], None
    if design == "made of site, motion and noise":
        y = table.groupby("site")["age"].transform("mean") + 20 * table["motion"]
        y, confounds = y + rng.normal(0, 2, len(rows)), table[["motion"]]
    else:
        y = table.groupby("site")["age"].transform(rng.permutation)
    with warnings.catch_warnings(action="ignore"):
        summary = evaluate(
            MODEL, X[rows], y, sites=table["site"], confounds=confounds, controls=False
        ).summary
    low, high = summary["intervals"]["added_r"]
    found = {"r with the confounds": summary["r"], "added r": summary["added_r"]}
    return found | {"zero in the interval": low <= 0 <= high, "interval above zero": low > 0}


def null_design(cohort: Cohort, design: str, n_cohorts: int) -> pd.Series:
    """On every second region, in 120 subjects drawn from all sites."""
    table = pd.DataFrame(
        {"age": column(cohort, "AGE_AT_SCAN"), "motion": column(cohort, "func_mean_fd")}
    )
    table["site"] = cohort.participants["site"]
    with warnings.catch_warnings(action="ignore"):
        X = Connectomes(cohort.series, cohort.atlas)
    return pd.DataFrame([null_cohort(X, table, design, seed) for seed in range(n_cohorts)]).mean()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only-null", action="store_true")
    args = arguments.parse_args()
    warnings.simplefilter("ignore")
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for name, scores in () if args.only_null else SCORES.items():
        cohort = real_cohort(name, args)
        X = Connectomes(cohort.series, cohort.atlas, n_jobs=args.jobs)
        rows |= {(name, score): accuracy(cohort, X, score, args) for score in scores}
    if rows:
        publish(args, "scores", pd.DataFrame(rows).T)
    cohort = halved(real_cohort("ABIDE", args))
    designs = ("age shuffled within site", "made of site, motion and noise")
    found = Parallel(args.jobs)(
        delayed(null_design)(cohort, d, 1 if args.quick else 200) for d in designs
    )
    publish(args, "scores_null", pd.DataFrame(found, designs))


if __name__ == "__main__":
    main()
