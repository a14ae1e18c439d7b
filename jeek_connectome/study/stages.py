"""What the stages of a study return, from which its summary and its tables are made."""

from dataclasses import dataclass

from ..connectivity import JointKnowledgeConnectivity
from ..connectomes.container import Connectomes
from ..inference.motion import MotionDependence
from ..predictor import Predictor
from ..utils.checks import Array
from .characteristics import Attrition
from .connections import Differences
from .evaluation import Evaluation
from .plan import Request
from .question import Question
from .replication import Replication
from .robustness import Shift, Stiller
from .scans import ScanChecks


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    request: Request
    command: str
    input_checksum: str
    question: Question
    connectomes: Connectomes
    scans: ScanChecks
    balance: dict[str, float]
    predictor: Predictor  # which carries the settings; fitted only if there is an evaluation
    paper: JointKnowledgeConnectivity  # the networks without tests
    differences: Differences
    evaluation: Evaluation | None
    replication: Replication | None
    selection_frequency: Array | None
    motion: dict[str, MotionDependence]
    stiller: dict[str, Stiller | None]
    shift: Shift | None
    attrition: Attrition | None

    @property
    def networks(self) -> JointKnowledgeConnectivity:
        return self.differences.networks or self.paper
