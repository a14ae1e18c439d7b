"""A study's results, and their files."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..classifier import DifferentialNetworkClassifier
from ..connectivity import JointKnowledgeConnectivity
from ..io.cohort import Cohort
from ..io.files import reading
from ..io.tables import find_column
from ..utils.checks import Array
from .folder import SUMMARY, settled
from .schema import FORMAT_VERSION, read_models, write_models
from .tsv import read_tsv, write_tsv


@dataclass(eq=False, repr=False)
class Results:
    """What `run_study` and `load_results` return.

    Attributes
    ----------
    summary : dict
        The content of `summary.json`.
    classifier : DifferentialNetworkClassifier
        Fitted on all subjects.
    tables : dict of DataFrame
        "edges", "predictions", "control_predictions" and "subjects"; after tests, also
        "network_pairs" and "components".
    """

    summary: dict[str, Any]
    classifier: DifferentialNetworkClassifier
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"Results(groups={self.summary['groups']}, tables={list(self.tables)})"

    @property
    def connectivity(self) -> JointKnowledgeConnectivity:
        """The networks of all subjects."""
        return self.classifier.connectivity_

    def predict(self, cohort: Cohort) -> pd.DataFrame:
        """Classify a new cohort, taking any confounds and sites from its participants table."""
        ours, theirs = self.connectivity.atlas_, cohort.atlas
        if not theirs.is_anonymous and not ours.is_anonymous and theirs.names != ours.names:
            raise ValueError(
                f"The cohort was read with atlas {theirs.name!r}, whose regions are not the "
                "model's. Load it with atlas=results.connectivity.atlas_."
            )
        names, site = self.summary["settings"]["confounds"], self.summary["settings"]["site"]
        table = cohort.participants
        try:
            known = {
                name: table[find_column(table.columns, name)] for name in [*names, site] if name
            }
        except ValueError as error:
            raise ValueError(
                f"The model adjusts for {', '.join(filter(None, [*names, site]))}, so the "
                f"participants table must give them. {error}"
            ) from error
        confounds = pd.DataFrame({name: known[name] for name in names}) if names else None
        chances = self.classifier.predict_proba(
            cohort.series, confounds=confounds, sites=known.get(site)
        )
        return pd.DataFrame(
            {"subject": cohort.ids, **prediction_columns(self.classifier.classes_, chances)}
        )


def write_data(results: Results, folder: Path) -> dict[str, Any]:
    """Write the arrays and tables; return the summary, with what is needed to read them back."""
    networks = results.connectivity
    write_models({"classifier": results.classifier}, folder / "model.npz")
    np.savez_compressed(
        folder / "networks.npz",
        format_version=FORMAT_VERSION,
        groups=networks.groups_.astype(str),
        regions=np.array(networks.atlas_.names),
        precisions=networks.precisions_,
        shared=networks.shared_,
        individual=networks.individual_,
        partial_correlations=networks.partial_correlations(),
    )
    types = {
        name: write_tsv(table, folder / f"{name}.tsv") for name, table in results.tables.items()
    }
    return results.summary | {"format_version": FORMAT_VERSION, "column_types": types}


def load_results(folder: str | PathLike[str]) -> Results:
    """Open a results folder. Nothing in it is unpickled or run.

    Returns
    -------
    Results
    """
    folder = Path(folder)
    if not (path := settled(folder, SUMMARY)).is_file():
        raise ValueError(
            f"{folder} has no {SUMMARY}, so it is not a results folder. Check the path."
        )
    with reading(path):
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"has format version {summary['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade jeek_connectome."
            )
        types = summary.pop("column_types")
        summary.pop("files")
    tables = {
        name: read_tsv(settled(folder, f"{name}.tsv"), kinds) for name, kinds in types.items()
    }
    return Results(summary, read_models(settled(folder, "model.npz"))["classifier"], tables)


def prediction_columns(classes: Array, chances: Array) -> dict[str, Array]:
    columns = {f"probability_{group}": chances[:, k] for k, group in enumerate(classes)}
    return {"predicted": classes[chances.argmax(axis=1)], **columns}
