"""How often each test rejects at 5% in cohorts that do not differ, design by design.

Cohorts are drawn at random from two pools of people, simulated and real (ABIDE's NYU site), on all
200 regions and on every fifth. Cohort i of a design always has the seed i, so a rerun on more
cohorts (--cohorts, --only) extends the first and replaces none.
"""

import re
import warnings
from argparse import Namespace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from jeek_connectome import Cohort as Scans
from jeek_connectome import estimate_effect, load_atlas, run_study
from jeek_connectome.settings import PARTIAL
from jeek_connectome.simulation import make_cohort
from workflows.common import parser, publish, real_cohort
from workflows.experiments.null_designs import DESIGNS, TERMS, Cohort, Pool, make_pool


def cohort_of(name: str, pool: Pool, seed: int) -> Cohort:
    rng = np.random.default_rng([seed, [*DESIGNS, *TERMS].index(name)])
    drawn = rng.permutation(len(pool.motion))
    if name in TERMS:
        return TERMS[name](pool, drawn, rng)
    forms, groups, people, options = DESIGNS[name]
    options, drawn = dict(options or {}), drawn[: len(groups)] if people is None else drawn[people]
    X = pool.scans(drawn, forms)
    if name == "20 people scanned twice":
        # A scan's halves differ in earnest, so their order is drawn.
        groups = groups ^ rng.integers(2, size=20)[people]
    elif name == "length as a confound":
        X = X[np.argsort(stats.zscore(X.n_samples) + rng.normal(size=len(X)))]
        options["confounds"] = X.n_samples
    elif name.startswith("motion"):
        order = np.argsort(pool.motion[drawn] + 1.25 * rng.normal(size=len(X)))  # 1 SD apart
        X, motion = X[order], pool.motion[drawn[order]]
        options["confounds"] = np.where(rng.random(len(X)) < 0.25, np.nan, motion)
    return Cohort(X, {"group": groups.astype(str)}, options)


def rejections(cohort: Cohort, kind: str, seed: int) -> dict[str, bool]:
    X, table, options = cohort
    summary, free = (
        estimate_effect(
            X,
            table,
            kind=kind,
            n_permutations=99,
            component_statistic=statistic,
            random_state=seed,
            **dict(options, term=options.get("term", ":".join(table))),
        ).summary
        for statistic in ("intensity", "tfnbs")
    )
    if summary["untestable"]:
        raise ValueError(f"A design that cannot reject proves nothing: {summary['untestable']}")
    return {
        "global": summary["global_p"] <= 0.05,
        "network pairs": summary["n_significant_network_pairs"] > 0,
        "regions": summary["n_significant_regions"] > 0,
        "components": summary["n_significant_components"] > 0,
        "TFNBS": free["n_significant_components"] > 0,
        "edges": summary["n_significant_edges"] > 0,
        "FDR": summary["n_fdr_edges"] > 0,
    }


def any_claim(cohort: Cohort, seed: int) -> dict[str, bool]:
    """Whether any answer of a whole study names a finding that it does not call exploratory."""
    X, table, options = cohort
    columns = {"person": options.get("families"), "site": options.get("sites")}
    columns = {name: values for name, values in columns.items() if values is not None}
    scans = Scans(
        cast(Any, X),
        None,
        list(map(str, range(len(X)))),
        X.atlas,
        pd.DataFrame(table | columns),
        family="person" if "person" in columns else None,
    )
    answers = run_study(
        scans,
        test=options.get("term", ":".join(table)),
        site="site" if "site" in columns else None,
        baseline=options.get("baseline", False),
        cv=5,
        n_permutations=99,
        n_resamples=0,
        random_state=seed,
    ).summary["answers"]
    named = [
        short
        for short, detail in answers.values()
        if re.match(r"Yes|\d+ edges? |Edges pass|Only in sets", short)
        or re.search("is better than chance|connectome adds", detail)
    ]
    return {
        "claims": any("exploratory" not in short for short in named),
        "claims, or is exploratory": bool(named),
    }


def pool_rates(args: Namespace, source: str, step: int, kind: str) -> pd.DataFrame:
    real = real_cohort("ABIDE", args)
    table = pd.DataFrame(real.atlas.coords, columns=list("xyz")).assign(network=real.atlas.networks)
    atlas, rng = load_atlas(table[::step]), np.random.default_rng(0)
    if source == "simulated":
        size = 60 if args.quick else 150
        series = make_cohort(size, atlas=atlas, n_times=176, effect=0, random_state=rng)[0].series
        series = [x[:140] for x in series]
    else:
        at_site = zip(real.series, real.participants["site"], strict=True)
        series = [x[:, ::step] for x, site in at_site if site == "NYU" and np.ptp(x, axis=0).all()]
    del real
    rows = {}
    with warnings.catch_warnings(action="ignore"):
        pool = make_pool(series, atlas, rng)
        for name in args.only:
            seeds = range(1 if args.quick else args.cohorts)
            count = any_claim if args.answers else partial(rejections, kind=kind)
            found = [count(cohort_of(name, pool, seed), seed=seed) for seed in seeds]
            rows[source, len(atlas), kind, name] = pd.DataFrame(found).mean()
            print(source, len(atlas), kind, name, *rows[source, len(atlas), kind, name], flush=True)
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cohorts", type=int, default=200)
    arguments.add_argument(
        "--only", nargs="+", choices=[*DESIGNS, *TERMS], default=[*DESIGNS, *TERMS]
    )
    arguments.add_argument("--answers", action="store_true", help="count whole studies' claims")
    pools = {
        f"{source}-{200 // step}-{kind.split()[0]}": (source, step, kind)
        for step in (1, 5)
        for source, kind in (("real", PARTIAL), ("simulated", PARTIAL), ("real", "correlation"))
    }
    arguments.add_argument("--pools", nargs="+", choices=list(pools), default=list(pools))
    args = arguments.parse_args()
    chosen = [pools[name] for name in (["simulated-200-partial"] if args.quick else args.pools)]
    table = pd.concat(
        Parallel(1 if args.quick else args.jobs)(
            delayed(pool_rates)(args, *pool) for pool in chosen
        )
    )
    publish(args, "false_positives", table)
    publish(args, "false_positives_worst", table.groupby(level=3, sort=False).max())
    low, high = np.divide(stats.binom.interval(0.95, args.cohorts, 0.05), args.cohorts)
    print(f"A true rate of 5% gives {low:.3f} to {high:.3f}, 95 times in 100.")


if __name__ == "__main__":
    main()
