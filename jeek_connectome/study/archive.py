"""Store a fitted model as plain arrays and JSON, never as a pickle.

Objects are stored by class name and attributes, so renaming either changes the file format
and needs a new format version with a migration.
"""

import inspect
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from sklearn import covariance, model_selection

from .. import knowledge
from ..atlas import Atlas
from ..checks import Array
from ..classifier import DifferentialNetworkClassifier
from ..confounds import Design
from ..connectivity import JointKnowledgeConnectivity
from ..io.files import MAX_IMAGE_BYTES, check_archive, reading

_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Atlas,
        Design,
        DifferentialNetworkClassifier,
        JointKnowledgeConnectivity,
        *(getattr(knowledge, name) for name in knowledge.__all__),
    )
}
# Scikit-learn's objects are stored by their constructor's arguments, which are its public API.
_FOREIGN: dict[str, Any] = {
    name: getattr(module, name)
    for module, names in (
        (
            covariance,
            "EmpiricalCovariance GraphicalLasso LedoitWolf MinCovDet OAS ShrunkCovariance",
        ),
        (model_selection, "GroupKFold KFold StratifiedGroupKFold StratifiedKFold"),
    )
    for name in names.split()
}


def write_model(model: Any, path: Path, format_version: int) -> None:
    arrays: dict[str, Any] = {}
    structure = json.dumps(_encode(model, arrays, "model"))
    np.savez_compressed(path, format_version=format_version, structure=structure, **arrays)


def read_model(path: Path) -> Any:
    with reading(path):
        check_archive(path, MAX_IMAGE_BYTES)
        with np.load(path, allow_pickle=False) as arrays:
            return _decode(json.loads(arrays["structure"].item()), arrays)


def _encode(value: Any, arrays: dict[str, Array], place: str) -> Any:
    def parts(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _encode(item, arrays, f"{place}.{name}") for name, item in items.items()}

    def several(items: Any) -> list[Any]:
        return list(parts({str(i): item for i, item in enumerate(items)}).values())

    kind = type(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        if np.asarray(value).dtype.hasobject:
            return {"objects": several(np.asarray(value).tolist())}
        arrays[place] = np.asarray(value)
        return {"array": place}
    if isinstance(value, list | tuple | set | range):
        return several(value) if isinstance(value, list) else {"tuple": several(value)}
    if isinstance(value, Mapping):
        return {"mapping": several(map(list, value.items()))}
    if isinstance(value, pd.DataFrame):
        return {"frame": several([value.to_numpy(), list(value.index), list(value.columns)])}
    if hasattr(value, "dataobj"):
        return {"image": several([np.asarray(value.dataobj), value.affine])}
    if _FOREIGN.get(kind.__name__) is kind:
        names: Any = inspect.signature(kind).parameters
        return {
            "class": kind.__name__,
            "state": parts({name: getattr(value, name) for name in names}),
        }
    if _CLASSES.get(kind.__name__) is kind:
        names = [f.name for f in fields(value)] if is_dataclass(value) else vars(value)
        state = {name: getattr(value, name) for name in names if not name.startswith("_")}
        return {"class": kind.__name__, "state": parts(state)}
    raise ValueError(
        f"{place} is a {kind.__name__}, which cannot be saved without pickle. Use a built-in "
        "choice; give knowledge of your own as knowledge.Matrix."
    )


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "class" in value:
        kind = (_CLASSES | _FOREIGN)[value["class"]]
        state = {name: _decode(item, arrays) for name, item in value["state"].items()}
        # Through the constructor, so that a parameter added later gets its default.
        instance = kind(**{name: item for name, item in state.items() if not name.endswith("_")})
        vars(instance).update({name: item for name, item in state.items() if name.endswith("_")})
        return instance
    ((tag, items),) = value.items()
    return _BUILDERS[tag](_decode(items, arrays))


_BUILDERS: dict[str, Any] = {
    "objects": lambda items: np.array(items, dtype=object),
    "tuple": tuple,
    "mapping": dict,
    "frame": lambda parts: pd.DataFrame(*parts),
    "image": lambda parts: nib.Nifti1Image(parts[0], parts[1], dtype=np.float64),
}
