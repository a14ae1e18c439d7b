"""What an estimator's settings leave open, and the measures that they call for."""

from collections.abc import Sequence
from typing import Any

from sklearn.base import is_regressor

from ..connectomes.container import Connectomes, are_values, as_connectomes, edge_values
from ..connectomes.measures import Measure
from ..connectomes.pooling import check_region_order
from ..io.atlases.loading import atlas_from_arguments
from ..settings import VALUES, NetworkSettings, PredictionSettings
from ..utils.checks import check_choice, check_number


def _is_fixed(model: Any) -> bool:
    """A setting from before there was a search turns it off, and so keeps its result."""
    if is_regressor(model):
        return False
    if model.kind not in ("auto", "log", VALUES) or model.selection in ("soft", "hard"):
        return True
    return model.selection == "auto" and (
        model.emphasis != PredictionSettings.emphasis or model.alpha is not None
    )


def open_kinds(model: Any) -> tuple[str, ...]:
    if model.kind != "auto":
        return (model.kind,)
    return ("sqrt",) if _is_fixed(model) else ("log", "sqrt")


def open_selections(model: Any) -> tuple[str, ...]:
    if model.edges == "all":
        return ("all",)
    if model.selection != "auto":
        return (model.selection,)
    return ("soft",) if _is_fixed(model) else ("all", "best")


def open_measures(model: Any, connectomes: Connectomes) -> list[Measure]:
    if are_values(connectomes) and model.kind == "auto":
        return [Measure(VALUES, model.smoothing is True)]
    return _measures(model, connectomes.store.reduction.smoothing)


def _measures(model: Any, can_smooth: bool) -> list[Measure]:
    if model.smoothing == "auto":
        return [Measure(kind, can_smooth and kind != "log") for kind in open_kinds(model)]
    return [Measure(kind, bool(model.smoothing)) for kind in open_kinds(model)]


def check_settings(model: Any) -> None:
    NetworkSettings.of(vars(model))
    if isinstance(model.smoothing, str):
        check_choice("smoothing, unless True or False,", model.smoothing, ("auto",))
    if model.shrinkage != "auto":
        check_number("shrinkage, unless 'auto',", model.shrinkage, 0, 1)
    if is_regressor(model):
        check_choice("selection", model.selection, ("auto", "all", "best"))
        PredictionSettings(kind=model.kind)
        return
    PredictionSettings.of(vars(model))
    check_choice("edges", model.edges, ("differential", "random", "all"))
    check_number("emphasis", model.emphasis, 1, allow_low=True)


def reduce_for(
    model: Any,
    subjects: Any,
    to_predict: bool = True,
    others: Sequence[Measure] = (),
    **options: Any,
) -> Connectomes:
    """Check the settings and reduce the subjects; `to_predict`, also take the model's measures.

    `others` are measures that will be needed too, and cost less in the same pass.
    """
    check_settings(model)
    connectomes = as_connectomes(
        subjects,
        atlas_from_arguments(model.atlas, model.coords, model.labels),
        model.cov_estimator,
        measures=[*_measures(model, True) * to_predict, *others],
        **{"n_jobs": model.n_jobs, "verbose": model.verbose} | options,
    )
    for measure in open_measures(model, connectomes) * to_predict:
        edge_values(connectomes, measure)
    check_region_order(connectomes)
    return connectomes
