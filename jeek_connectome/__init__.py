"""Joint sparse brain networks with anatomical knowledge (JEEK), for nilearn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .atlas import Atlas as Atlas
    from .classifier import DifferentialNetworkClassifier as DifferentialNetworkClassifier
    from .connectivity import JointKnowledgeConnectivity as JointKnowledgeConnectivity
    from .io.atlases import load_atlas as load_atlas
    from .io.cohort import Cohort as Cohort
    from .io.cohort import load_cohort as load_cohort
    from .report.save import save_results as save_results
    from .selection import JointKnowledgeConnectivityCV as JointKnowledgeConnectivityCV
    from .study.evaluation import evaluate as evaluate
    from .study.inference import compare_groups as compare_groups
    from .study.results import Results as Results
    from .study.results import load_results as load_results
    from .study.run import run_study as run_study
    from .subjects import Covariance as Covariance

__version__ = "0.1.0"

# Names are imported on first use, so that `jeek-connectome --help` need not wait for scikit-learn.
_HOMES = {
    "Atlas": "atlas",
    "Cohort": "io.cohort",
    "Covariance": "subjects",
    "DifferentialNetworkClassifier": "classifier",
    "JointKnowledgeConnectivity": "connectivity",
    "JointKnowledgeConnectivityCV": "selection",
    "Results": "study.results",
    "compare_groups": "study.inference",
    "evaluate": "study.evaluation",
    "load_atlas": "io.atlases",
    "load_cohort": "io.cohort",
    "load_results": "study.results",
    "run_study": "study.run",
    "save_results": "report.save",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in ("knowledge", "plotting", "simulation", "solver"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
