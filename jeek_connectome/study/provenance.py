"""What made a study's results: the call, and a checksum of what went into it."""

import hashlib
import inspect
import json
from collections.abc import Callable
from dataclasses import fields
from os import PathLike
from typing import Any

import numpy as np

from ..connectivity import JointKnowledgeConnectivity
from ..connectomes.arrays import EdgeValues
from ..connectomes.container import Connectomes
from ..knowledge import Earlier
from ..predictor import Predictor
from ..utils.checks import Array
from .plan import Request
from .question import Question

_MACHINERY = ("memory", "work_dir", "n_jobs", "verbose")  # which change no result


def describe_call(
    function: Callable[..., Any], estimator: Predictor | None, request: Request
) -> str:
    """The Python call, with the arguments that are not at their default."""
    defaults = inspect.signature(function).parameters
    words = ["cohort", *([] if estimator is None else [" ".join(repr(estimator).split())])]
    for name in (field.name for field in fields(request) if field.name not in _MACHINERY):
        value = getattr(request, name)
        text = repr(str(value) if isinstance(value, PathLike) else value)
        if text != repr(defaults[name].default) and text != "[]":
            words.append(f"{name}={text if len(text) < 200 else f'<{type(value).__name__}>'}")
    return f"{function.__name__}({', '.join(words)})"


def input_checksum(
    question: Question,
    connectomes: Connectomes,
    networks: JointKnowledgeConnectivity,
    earlier: Earlier | None,
) -> str:
    """SHA-256 of the scans' ids, lengths and correlations, the design, the atlas and the knowledge.

    Numbers are rounded, so that neither a file's name or format nor a library's version enters.
    """
    design, atlas, checksum = question.model.design, connectomes.atlas, hashlib.sha256()
    words = [connectomes.ids, list(atlas.names), list(atlas.networks or ()), design.groups.tolist()]
    checksum.update(json.dumps([*words, question.model.term.column_names()], default=str).encode())
    arrays = [connectomes.n_samples, design.units, design.terms, question.motion, atlas.coords]
    arrays += [variable.values for variable in question.model.term.variables]
    arrays += [networks.individual_weights_, networks.shared_weights_]
    for values in (*arrays, *(earlier.statistics.values() if earlier else ())):
        checksum.update(_rounded(np.zeros(0) if values is None else values))
    for _, block in EdgeValues(connectomes.store.tables["edges"], connectomes.rows).by_subjects():
        checksum.update(np.rint(block * 1e4, out=block).astype("<i2").data)
    return checksum.hexdigest()


def _rounded(values: Array) -> bytes:
    return (np.nan_to_num(np.round(np.asarray(values, "<f8"), 6), nan=np.inf) + 0.0).tobytes()
