"""Let objects that earlier releases pickled load, though their classes have moved or grown."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# For each module that is gone, its classes' present homes.
_MOVED = {
    "confounds": {"Design": "design.confounds:ConfoundCoding"},
    "subjects": {"Covariance": "matrices.covariance:Covariance"},
    "io.matrices.covariance": {"Covariance": "matrices.covariance:Covariance"},
    "io.matrices.files": {name: f"io.matrices:{name}" for name in ("MatrixSource", "StoredMatrix")},
    "io.matrices.stacks": {"Folding": "matrices.stacks:Folding"},
    "io.runs": {"StoredSeries": "io.series.runs:StoredSeries"},
    "study.inference": {"Comparison": "inference.comparison:Comparison"},
    "study.results": {"Results": "results.results:Results"},
}


def register_old_modules() -> None:
    """Pickle finds a class through `sys.modules`, so a stand-in there is enough."""
    for old, classes in _MOVED.items():
        module = ModuleType(f"{__package__}.{old}")
        vars(module)["__getattr__"] = partial(_moved_class, classes)
        sys.modules[module.__name__] = module


def _moved_class(classes: dict[str, str], name: str) -> Any:
    if name not in classes:
        raise AttributeError(name)
    return resolve_name(f"{__package__}.{classes[name]}")
