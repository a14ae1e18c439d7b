"""Arguments, data and output that the experiments share."""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from jeek_connectome import Cohort, load_atlas, load_cohort
from jeek_connectome.simulation import make_cohort

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888"]


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--out", type=Path, default=Path("workflow-output"))
    arguments.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    arguments.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("JEEK_CONNECTOME_DATA"),
        help="the real cohorts (see docs/benchmarks.md); default: $JEEK_CONNECTOME_DATA",
    )
    arguments.add_argument("--jobs", type=int, default=-1)
    warnings.filterwarnings(
        "ignore", "Constant or empty regions|The files' rows|Each row of the table"
    )
    return arguments


def real_cohort(name: str, args: argparse.Namespace) -> Cohort:
    """A real cohort, with a column `site` for ABIDE; in quick mode, a small simulated stand-in."""
    if args.quick:
        print(f"Quick mode: a simulated cohort stands in for {name}.")
        dosenbach = load_atlas("dosenbach160")
        table = pd.DataFrame(dosenbach.coords, columns=list("xyz"))
        atlas = load_atlas(table.assign(label=dosenbach.labels, network=dosenbach.networks)[:24])
        return make_cohort(18, atlas=atlas, n_planted=5, sites=["a", "b"] * 18, random_state=0)[0]
    if args.data is None:
        raise SystemExit("This workflow needs the real cohorts: give --data, or use --quick.")
    if name.startswith("Parkinson"):
        folder = args.data / "parkinson"
        table = folder / "Neurocon_metadata.csv"
        if name.endswith("AAL"):
            return load_cohort(folder, table, "Group", "aal", match="AAL116")
        return load_cohort(folder, table, "Group", "schaefer100", match="schaefer100")
    if name == "Psychosis":
        folder = args.data / "psychosis"
        return load_cohort(folder, folder / "visits.tsv", orientation="time-by-regions")
    if name == "COBRE":
        stack, table = args.data / "cobre/COBRE_features.npz", args.data / "cobre/Target.csv"
        return load_cohort(
            stack, table, "Cat", matrices="correlation", n_times=150, in_table_order=True
        )
    if name == "ADHD":
        folder = args.data / "adhd"
        return load_cohort(folder, folder / "phenotypic_training.csv", "DX", "aal")
    folder = args.data / "abide"
    table = folder / "Phenotypic_V1_0b_preprocessed1.csv"
    cohort = load_cohort(folder / "cc200", table, "DX_GROUP", "cc200")
    cohort.participants = cohort.participants.rename(columns={"SITE_ID": "site"})
    return cohort


def publish(
    args: argparse.Namespace, name: str, table: pd.DataFrame, figure: Figure | None = None
) -> None:
    """Print a table, and save it with its figure."""
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / f"{name}.tsv", sep="\t")
    print(f"\n{name}\n{table.to_string(float_format=lambda value: f'{value:.4g}')}", flush=True)
    if figure is not None:
        figure.savefig(args.out / f"{name}.png", dpi=110)


def halved(cohort: Cohort) -> Cohort:
    """The cohort on every second region, which has a quarter of the edges."""
    table = pd.DataFrame(cohort.atlas.coords, columns=list("xyz")).assign(name=cohort.atlas.names)
    return replace(cohort, series=[x[:, ::2] for x in cohort.series], atlas=load_atlas(table[::2]))
