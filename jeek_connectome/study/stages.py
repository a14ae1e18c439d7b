"""What the stages of a study return, from which its summary and its tables are made."""

from dataclasses import dataclass
from typing import Any

from ..connectivity import JointKnowledgeConnectivity
from ..connectomes.container import Connectomes
from ..inference.motion import MotionDependence
from ..predictor import Predictor
from ..utils.checks import Array
from .characteristics import Attrition
from .connections import Differences
from .evaluation import Evaluation
from .question import Question
from .robustness import Shift, Stiller


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    question: Question
    connectomes: Connectomes
    balance: dict[str, float]
    predictor: Predictor  # which carries the settings; fitted only if there is an evaluation
    paper: JointKnowledgeConnectivity  # the networks without tests
    differences: Differences
    evaluation: Evaluation | None
    selection_frequency: Array | None
    motion: dict[str, MotionDependence]
    stiller: dict[str, Stiller | None]
    shift: Shift | None
    attrition: Attrition | None
    settings: dict[str, Any]  # those of `run_study` that the stages do not record

    @property
    def networks(self) -> JointKnowledgeConnectivity:
        return self.differences.networks or self.paper
