"""Subjects' graph measures as a table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..atlas import Atlas
from ..connectomes.subjects import UNNAMED
from ..io.atlases.loading import load_atlas
from ..parallel.tasks import parallel_map
from ..utils.checks import Array, check_number, check_symmetric, listing
from ..utils.docstrings import fill_doc
from ..utils.names import region_key
from ..utils.notices import notify
from .graph_measures import DENSITIES, OF_A_REGION, OF_THE_GRAPH, GraphMeasures, measure_graph
from .subjects import subject_batches

_NEED_NETWORKS = ("segregation", "participation")
_DENSITY_TOLERANCE = 0.02  # of the count of edges; ties among rounded values stay under it


@fill_doc
def graph_measures(
    networks: ArrayLike,
    atlas: Any = None,
    *,
    densities: Sequence[float] = DENSITIES,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Summarize each subject's network by a few graph measures.

    At each density, the graph is the network's strongest positive edges; negative ones are left
    out. Efficiency and clustering count those edges alike, and the other measures use their
    weights. Each measure is its mean over the densities.

    Parameters
    ----------
    networks : array-like of shape (n_subjects, n_regions, n_regions)
        Symmetric matrices, as `SubjectConnectivity` or nilearn's `ConnectivityMeasure` gives them.
        DataFrames are aligned with the atlas by their regions' names.
        The diagonal is not used. A region whose row is NaN is left out of that subject's graph.
    atlas : anything that `load_atlas` takes, optional
        It names the regions. Segregation and participation need its networks.
    densities : sequence of float, default=(0.04, 0.06, 0.08, 0.1)
        The shares of all possible edges that the graphs keep.
    %(n_jobs)s

    Returns
    -------
    DataFrame
        A row for each subject, with the columns "global_efficiency", "clustering" and
        "segregation", and for each region "strength: <region>" and "participation: <region>".

    Notes
    -----
    These measures follow noise, so shorter scans or more motion can pass for a group difference.
    `run_study(graph_measures=True)` tests them with that in mind.

    Examples
    --------
    >>> from jeek_connectome.simulation import make_cohort
    >>> from jeek_connectome import SubjectConnectivity
    >>> cohort, _ = make_cohort(3, random_state=0)
    >>> networks = SubjectConnectivity(use_cohort=False).fit_transform(cohort.series)
    >>> list(graph_measures(networks, cohort.atlas).columns[:3])
    ['global_efficiency', 'clustering', 'segregation']
    """
    networks, atlas = _aligned(networks, atlas)
    shares, stack = _check_densities(densities), _check_networks(networks)
    atlas = _check_atlas(atlas, stack.shape[1])
    tasks = [stack[batch] for batch in subject_batches(len(stack), len(atlas))]
    results = parallel_map(_measure_batch, (network_membership(atlas), shares), tasks, n_jobs)
    names = [f"subject {i}" for i in range(len(stack))]
    table = as_table([each for batch in results for each in batch], names, atlas)
    if len(table.filter(regex="^strength: ").isna().drop_duplicates()) > 1:
        notify(
            "The subjects lack different regions, so their graphs differ in size, which changes "
            "every measure. To compare them, keep only the regions that all of them have."
        )
    return table


def _aligned(networks: Any, atlas: Any) -> tuple[Any, Any]:
    """Matrices that name their regions go in the atlas's order, or else in that of the first."""
    frames = [networks] if isinstance(networks, pd.DataFrame) else networks
    if not isinstance(frames, list | tuple) or not (named := list(filter(_has_names, frames))):
        return networks, atlas
    atlas = Atlas(list(map(str, named[0].columns))) if atlas is None else load_atlas(atlas)

    def in_order(frame: pd.DataFrame) -> Array:
        rows = frame.columns if isinstance(frame.index, pd.RangeIndex) else frame.index
        orders = (np.argsort([atlas.index(str(x)) for x in axis]) for axis in (rows, frame.columns))
        return frame.to_numpy()[np.ix_(*orders)]

    return [in_order(frame) if _has_names(frame) else frame for frame in frames], atlas


def _has_names(matrix: Any) -> bool:
    return isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex)


def _check_densities(densities: Any) -> list[float]:
    if not np.size(densities):
        raise ValueError("densities is empty. Give one or more shares of the edges, such as 0.1.")
    return [check_number("Each density", share, 0, 1) for share in np.ravel(densities).tolist()]


def _check_atlas(atlas: Any, n_regions: int) -> Atlas:
    if atlas is None:
        return Atlas([str(i) for i in range(n_regions)], name=UNNAMED)
    if len(loaded := load_atlas(atlas)) != n_regions:
        raise ValueError(
            f"The networks have {n_regions} regions but atlas {loaded.name!r} has {len(loaded)}. "
            "Give the atlas that they were estimated on."
        )
    return loaded


def _check_networks(networks: ArrayLike) -> Array:
    given = np.asarray(networks)
    stack = given[None] if given.ndim == 2 else given
    is_square = stack.ndim == 3 and stack.shape[1] == stack.shape[2]
    if not (is_square and stack.size and stack.dtype.kind in "fiub"):
        raise ValueError(
            "networks must be numbers of shape (n_subjects, n_regions, n_regions); got "
            f"{given.dtype} of shape {given.shape}. Give matrices and not vectors, with the "
            "subjects first."
        )
    for i, network in enumerate(stack):
        _check_network(f"networks[{i}]", network.astype(float))
    return stack


def _check_network(name: str, network: Array) -> None:
    np.fill_diagonal(network, np.nan)
    present = ~np.isnan(network).all(axis=1)
    np.fill_diagonal(network, 0)
    if not np.isfinite(network[np.ix_(present, present)]).all():
        raise ValueError(
            f"{name} has NaN or infinite values, and not on whole regions. Write an absent edge "
            "as 0."
        )
    check_symmetric(name, network)


def _measure_batch(shared: tuple[Array, list[float]], networks: Array) -> list[GraphMeasures]:
    return [measure_graph(network, *shared) for network in networks]


def network_membership(atlas: Atlas) -> Array:
    """1 where a region belongs to one of the atlas's networks, (n_regions, n_networks)."""
    keys = np.array([region_key(name) for name in atlas.networks or [""] * len(atlas)])
    return 1.0 * (keys[:, None] == np.unique(keys[keys != ""]))


def as_table(measures: Iterable[GraphMeasures], ids: Sequence[str], atlas: Atlas) -> pd.DataFrame:
    """A row for each subject, without the measures that the atlas does not allow."""
    whole, regional, errors = map(np.array, zip(*measures, strict=True))
    _note_missed_densities(errors, ids)
    columns = dict(zip(OF_THE_GRAPH, whole.T, strict=True))
    for measure, values in zip(OF_A_REGION, regional.swapaxes(0, 1), strict=True):
        columns |= {f"{measure}: {name}": x for name, x in zip(atlas.names, values.T, strict=True)}
    table = pd.DataFrame(columns)
    if network_membership(atlas).shape[1] > 1:
        return table
    notify(
        f"Atlas {atlas.name!r} does not divide its regions into networks, so segregation and "
        "participation are left out. For those, give an `atlas` with a column of networks."
    )
    return table.loc[:, ~table.columns.str.startswith(_NEED_NETWORKS)]


def _note_missed_densities(errors: Array, ids: Sequence[str]) -> None:
    if len(missed := np.flatnonzero(errors > _DENSITY_TOLERANCE)):
        notify(
            f"The graphs of {len(missed)} of {len(ids)} subjects miss a density by up to "
            f"{errors.max():.0%}, since too few edges are positive or many are equal: "
            f"{listing(np.array(ids)[missed])}. Their graph measures also reflect that."
        )
