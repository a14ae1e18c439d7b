"""Pictures of a fitted model, of `Results`, or of a saved results folder."""

from .brain import plot_connectome, plot_region_tests, view_connectome
from .distributions import plot_distributions
from .findings import plot_connectogram, plot_motion, plot_regions
from .matrices import plot_matrix, plot_network_summary, plot_path, plot_weights
from .performance import plot_accuracy, plot_predictions, plot_roc, plot_sites
from .replication import plot_replication

__all__ = [
    "plot_accuracy",
    "plot_connectogram",
    "plot_connectome",
    "plot_distributions",
    "plot_matrix",
    "plot_motion",
    "plot_network_summary",
    "plot_path",
    "plot_predictions",
    "plot_region_tests",
    "plot_regions",
    "plot_replication",
    "plot_roc",
    "plot_sites",
    "plot_weights",
    "view_connectome",
]
