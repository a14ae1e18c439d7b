"""How often each test rejects at 5% in cohorts that do not differ, design by design.

Cohorts are drawn at random from two pools of people, simulated and real (ABIDE's NYU site), on all
200 regions and on every fifth. Cohort i of a design always has the seed i, so a rerun on more
cohorts (--cohorts, --only) extends the first and replaces none.
"""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from jeek_connectome import Atlas, Connectomes, compare_groups, load_atlas
from jeek_connectome.connectomes.measures import PARTIAL
from jeek_connectome.simulation import make_cohort
from jeek_connectome.utils.checks import Array
from workflows.common import parser, publish, real_cohort

# Each person's scan is kept in these forms.
FORMS = (
    "whole",
    "140",
    "130",
    "varied",
    "first half",
    "second half",
    "4 missing",
    "1 missing",
    "moved",
)


class Pool(NamedTuple):
    connectomes: Connectomes  # every person in each form
    motion: Array


class Draw(NamedTuple):
    forms: Sequence[str] | Array
    groups: Array
    people: Array | None = None  # positions among those drawn, if someone is scanned twice
    options: dict[str, Any] | None = None


def make_pool(series: list[Array], atlas: Atlas, rng: np.random.Generator) -> Pool:
    motion, scans = rng.normal(size=len(series)), []
    for x, moved in zip(map(stats.zscore, series), motion, strict=True):
        length = len(x)
        gaps = [
            np.where(np.isin(range(len(atlas)), lost), np.nan, x) for lost in ([2, 5, 9, 12], [10])
        ]
        shared = x.mean(axis=1, keepdims=True) / x.mean(axis=1).std()
        lengths = (
            length,
            round(length * 140 / 176),
            round(length * 130 / 176),
            round(length * rng.uniform(0.6, 1)),
        )
        scans += [
            *(x[:n] for n in lengths),
            *np.array_split(x, 2),
            *gaps,
            x + (0.3 + 0.08 * moved) * shared,
        ]
    return Pool(Connectomes(scans, atlas, smoothing=False), motion)


def plain(*sizes: int, forms: Sequence[str] | None = None, **options: Any) -> Draw:
    groups = np.repeat(range(len(sizes)), sizes)
    return Draw(np.array(forms or ["whole"] * len(sizes))[groups], groups, None, options)


def sites(role: str) -> Draw:
    """The second site has short scans, and most of the second group."""
    site = np.repeat([0, 1, 0, 1], [15, 5, 5, 15])
    return Draw(np.where(site, "first half", "whole"), np.arange(40) // 20, None, {role: site})


def scanners() -> Draw:
    """The scanner in the middle adds signal, which a straight line through the codes would miss."""
    code = np.repeat(["1", "2", "3"], 20)
    groups = np.repeat([0, 1] * 3, [4, 16, 17, 3, 4, 16])
    return Draw(np.where(code == "2", "moved", "whole"), groups, None, {"confounds": code})


def repeated(people: Array, groups: Array) -> Draw:
    halves = np.where(pd.Series(people).duplicated(), "second half", "first half")
    return Draw(halves, groups, people, {"families": people})


PAIRS, UNEVEN = np.arange(40) // 2, np.r_[np.arange(40) // 2, 20:40]
DESIGNS = {
    "20 against 20": plain(20, 20),
    "10 against 70": plain(10, 70),
    "three groups": plain(10, 14, 18, forms=["130", "whole", "whole"]),
    "20 of 140 frames against 60 of 176": plain(20, 60, forms=["140", "whole"]),
    "20 of 130 frames against 60 of 176": plain(20, 60, forms=["130", "whole"]),
    "length as a confound": plain(15, 45, forms=["varied", "varied"]),
    "unequal sites, as a confound": sites("confounds"),
    "unequal sites, as sites": sites("sites"),
    "4 regions missing in 40 of 60": Draw(
        np.repeat(["whole", "4 missing"], 40), 1 * (np.arange(80) >= 20)
    ),
    "1 region missing in 15 of 20": Draw(
        np.repeat(["1 missing", "whole"], [15, 25]), np.arange(40) // 20
    ),
    "motion, a quarter blank": plain(40, 40, forms=["moved", "moved"]),
    "three scanners coded as text": scanners(),
    "patients scanned twice": repeated(UNEVEN, 1 * (UNEVEN >= 20)),
    "20 people scanned twice": repeated(PAIRS, np.arange(40) % 2),
}


def cohort_of(name: str, pool: Pool, seed: int) -> tuple[Connectomes, Array, dict[str, Any]]:
    forms, groups, people, options = DESIGNS[name]
    rng, options = np.random.default_rng([seed, list(DESIGNS).index(name)]), dict(options or {})
    drawn = rng.permutation(len(pool.motion))[: len(groups)]
    drawn = drawn if people is None else drawn[people]
    rows: Array = len(FORMS) * drawn + [FORMS.index(form) for form in forms]
    if (
        name == "20 people scanned twice"
    ):  # a scan's halves differ in earnest, so their order is drawn
        groups = groups ^ rng.integers(2, size=20)[people]
    elif name == "length as a confound":
        lengths = pool.connectomes.n_samples[rows]
        rows = rows[np.argsort(stats.zscore(lengths) + rng.normal(size=len(rows)))]
        options["confounds"] = pool.connectomes.n_samples[rows]
    elif name.startswith("motion"):
        order = np.argsort(pool.motion[drawn] + 1.25 * rng.normal(size=len(rows)))  # 1 SD apart
        rows, motion = rows[order], pool.motion[drawn[order]]
        options["confounds"] = np.where(rng.random(len(rows)) < 0.25, np.nan, motion)
    return pool.connectomes[rows], groups, options


def rejections(summary: dict[str, Any]) -> dict[str, bool]:
    return {
        "global": summary["global_p"] <= 0.05,
        "network pairs": summary["n_significant_network_pairs"] > 0,
        "components": summary["n_significant_components"] > 0,
        "edges": summary["n_significant_edges"] > 0,
        "FDR": summary["n_fdr_edges"] > 0,
    }


def pool_rates(args: Namespace, source: str, step: int, kind: str) -> pd.DataFrame:
    real = real_cohort("ABIDE", args)
    table = pd.DataFrame(real.atlas.coords, columns=list("xyz")).assign(network=real.atlas.networks)
    atlas, rng = load_atlas(table[::step]), np.random.default_rng(0)
    if source == "simulated":
        size = 40 if args.quick else 150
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
            found = []
            for seed in range(1 if args.quick else args.cohorts):
                X, y, options = cohort_of(name, pool, seed)
                tests = compare_groups(
                    X, y, kind=kind, n_permutations=99, random_state=seed, **options
                )
                found.append(rejections(tests.summary))
            rows[source, len(atlas), kind, name] = pd.DataFrame(found).mean()
            print(source, len(atlas), kind, name, *rows[source, len(atlas), kind, name], flush=True)
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cohorts", type=int, default=200)
    arguments.add_argument("--only", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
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
