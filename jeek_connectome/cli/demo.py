"""The simulated people of the demo, and their files, which the tutorial studies."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..io.cohort import Cohort
from ..simulation import make_cohort
from ..utils.checks import Array
from ..utils.interrupts import uninterrupted
from ..utils.storage import writing


@uninterrupted()  # a series that was cut short would pass for a shorter scan
def write_demo(folder: Path, size: int = 40) -> Cohort:
    """Write a cohort of `size` per group, a new one half as large, and a trial; return the first.

    All share the planted edges. In the trial, the drug makes a patient's network a control's.
    """
    half, rng = size // 2, np.random.default_rng(0)
    pool = make_cohort([size + 4 * half, size + 2 * half], random_state=0)[0]
    scans = {
        group: iter(
            [x for x, g in zip(pool.series, pool.participants["group"], strict=True) if g == group]
        )
        for group in ("patient", "control")
    }

    def draw(*groups: str, n: int) -> list[Array]:
        return [series for group in groups for series in islice(scans[group], n)]

    table, series = _people(size, 1, rng), draw("patient", "control", n=size)
    _write(folder / "derivatives", table["participant_id"], series)
    new = _people(half, 101, rng)
    _write(folder / "new-cohort", new["participant_id"], draw("patient", "control", n=half))
    visits = pd.DataFrame(
        {
            "participant_id": [f"sub-{i:03d}" for i in range(201, 201 + 2 * half)] * 2,
            "session": np.repeat([1, 2], 2 * half),
            "arm": np.tile(np.repeat(["placebo", "drug"], half), 2),
        }
    )
    names = visits["participant_id"] + "_ses-" + visits["session"].astype(str)
    _write(folder / "trial", names, draw("patient", "patient", "patient", "control", n=half))
    visits = visits.sort_values(["participant_id", "session"])
    for name, rows in (("participants", table), ("new-cohort", new), ("visits", visits)):
        with writing(path := folder / f"{name}.tsv"):
            rows.to_csv(path, sep="\t", index=False)
    return replace(
        pool,
        series=series,
        groups=table["diagnosis"].to_numpy(dtype=str),
        ids=table["participant_id"].tolist(),
        participants=table,
        group_column="diagnosis",
    )


def _people(size: int, first_id: int, rng: np.random.Generator) -> pd.DataFrame:
    """Patients have more symptoms. Nothing else here goes with the groups or the brains."""
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{first_id + i:03d}" for i in range(2 * size)],
            "diagnosis": np.repeat(["patient", "control"], size),
            "site": np.resize(["north", "south"], 2 * size),
            "age": rng.integers(18, 60, 2 * size),
            "sex": np.resize(["F", "F", "M", "M"], 2 * size),
            "fd": rng.lognormal(-2, 0.4, 2 * size).round(3),
            "symptoms": rng.poisson(np.repeat([20, 8], size)),
        }
    )


def _write(folder: Path, names: Iterable[str], series: list[Array]) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, values in zip(names, series, strict=True):
            np.savetxt(folder / f"{name}_timeseries.tsv", values, "%.3f", "\t")
