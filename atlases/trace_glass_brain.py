"""Trace nilearn's glass brain into glass_brain.json, from which reports draw it."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.patches import PathPatch
from nilearn.plotting import plot_glass_brain


def trace() -> dict[str, object]:
    """Each view's limits, and its outlines in MNI millimetres as one path for each style."""
    views: dict[str, object] = {}
    for direction, view in plot_glass_brain(None, alpha=0.35).axes.items():
        alike = defaultdict(list)
        for patch in view.ax.patches:
            if isinstance(patch, PathPatch):
                style = to_hex(patch.get_edgecolor(), True), round(patch.get_linewidth(), 1)
                to_data = patch.get_transform() - view.ax.transData
                alike[style].append(to_data.transform_path(patch.get_path()))
        outlines = [
            {
                "colour": colour,
                "width": width,
                "vertices": np.vstack([path.vertices for path in paths]).round(1).tolist(),
                "codes": np.concatenate([path.codes for path in paths]).tolist(),
            }
            for (colour, width), paths in alike.items()
        ]
        limits = np.round([view.ax.get_xlim(), view.ax.get_ylim()], 1).tolist()
        views[direction] = {"limits": limits, "outlines": outlines}
    return views


if __name__ == "__main__":
    source = "The glass brain of nilearn. Copyright the nilearn developers; BSD 3-Clause licence."
    text = json.dumps({"source": source, "views": trace()}, separators=(",", ":"))
    Path(__file__).with_name("glass_brain.json").write_text(text + "\n")
