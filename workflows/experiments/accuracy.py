"""The default classifier beside its controls, its ablations and nilearn's tangent pipeline.

Stratified 10-fold cross-validation with the seeds 0, 1 and 2, subjects in the table's order.
"""

from argparse import Namespace

import numpy as np
import pandas as pd

from jeek_connectome import Cohort, DifferentialNetworkClassifier, evaluate
from workflows.common import parser, publish, real_cohort

ABLATIONS: dict[str, dict] = {
    "without smoothing": {"smoothing": False},
    "correlation in place of its root": {"kind": "correlation"},
    "hard selection": {"selection": "hard"},
    "hard selection of correlations": {
        "selection": "hard",
        "kind": "correlation",
        "smoothing": False,
    },
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--no-tangent", action="store_true", help="skip the slow peer")
    args = arguments.parse_args()
    protocol = {
        "cv": 2 if args.quick else 10,
        "n_repeats": 1 if args.quick else 3,
        "n_jobs": args.jobs,
    }
    for name in ("ADHD", "ABIDE")[args.quick :]:
        cohort = real_cohort(name, args)
        data = (cohort.series, cohort.groups)
        default = DifferentialNetworkClassifier(cohort.atlas)
        result = evaluate(default, *data, tangent=not args.no_tangent, **protocol)
        rows = {"default": result.summary, **result.summary["controls"]}
        for label, settings in ABLATIONS.items():
            variant = evaluate(
                DifferentialNetworkClassifier(cohort.atlas, **settings), *data, **protocol
            )
            rows[label] = variant.summary
            if settings.get("selection") == "hard":
                rows[f"{label}, random edges"] = variant.summary["controls"]["random_edges"]
        if "site" in cohort.participants:
            sites = cohort.participants["site"]
            rows["adjusted for site"] = evaluate(default, *data, sites=sites, **protocol).summary
            rows["leave one site out"] = evaluate(
                default, *data, sites=sites, cv="site", n_jobs=args.jobs
            ).summary
        publish(
            args, f"accuracy_{name}", pd.DataFrame({k: scores(row) for k, row in rows.items()}).T
        )
        publish(args, f"calibration_{name}", calibration(result.predictions))
        publish(args, f"shuffled_{name}", shuffled(cohort, args).describe())


def shuffled(cohort: Cohort, args: Namespace) -> pd.DataFrame:
    """Scores after each of several shuffles of the labels."""
    rows = []
    for seed in range(1 if args.quick else 10):
        labels = np.random.default_rng(seed).permutation(np.asarray(cohort.groups))
        model = DifferentialNetworkClassifier(cohort.atlas)
        result = evaluate(
            model,
            cohort.series,
            labels,
            cv=2 if args.quick else 10,
            controls=False,
            n_jobs=args.jobs,
        )
        rows.append({metric: result.summary[metric] for metric in ("accuracy", "auc")})
    return pd.DataFrame(rows)


def scores(summary: dict) -> dict:
    row = {metric: summary[metric] for metric in ("accuracy", "auc", "brier")}
    row |= {f"{m} interval": np.round(summary["intervals"][m], 3) for m in ("accuracy", "auc")}
    if lead := summary.get("model_minus_control"):
        row["default's lead in auc"] = np.round(lead["intervals"]["auc"], 3)
    return row


def calibration(predictions: pd.DataFrame) -> pd.DataFrame:
    """Among subjects given a like probability of the first group, the share who belong to it."""
    group = predictions["group"].min()
    table = pd.DataFrame(
        {
            "predicted": predictions[f"probability_{group}"],
            "observed": predictions["group"] == group,
        }
    )
    bins = table.groupby(pd.cut(table["predicted"], np.linspace(0, 1, 6)), observed=True)
    return bins.mean().assign(n=bins.size())


if __name__ == "__main__":
    main()
