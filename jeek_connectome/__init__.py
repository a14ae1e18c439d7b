"""Joint sparse brain networks with anatomical knowledge (JEEK), for nilearn."""

import lazy_loader

from .compatibility import register_old_modules

__version__ = "0.4.0"

# The public names stand in __init__.pyi. Each is imported on first use, so that
# `jeek-connectome --help` need not wait for scikit-learn.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted(set(_names) - {"knowledge", "plotting", "simulation", "solver"})

register_old_modules()
