"""What several public names explain alike, written once and filled in as nilearn does."""

import re
import textwrap
from pathlib import Path
from typing import TypeVar

Documented = TypeVar("Documented")

# An entry is known by its first word. A word after "/" tells apart those of the same name.
_ENTRIES = Path(__file__).with_name("parameters.txt").read_text(encoding="utf-8")
_WORKS = {
    "Wang": "Wang, Sekhon and Qi (2018). A fast and scalable joint estimator for integrating "
    "additional knowledge in learning multiple related sparse Gaussian graphical models. ICML.",
    "Genovese": "Genovese, Roeder and Wasserman (2006). False discovery control with p-value "
    "weighting. Biometrika 93:509-524.",
    "Davidson": "Davidson and Flachaire (2008). The wild bootstrap, tamed at last. Journal of "
    "Econometrics 146:162-169.",
    "Zalesky": "Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying "
    "differences in brain networks. NeuroImage 53:1197-1207.",
    "Haufe": "Haufe et al. (2014). On the interpretation of weight vectors of linear models in "
    "multivariate neuroimaging. NeuroImage 87:96-110.",
}
_TEXTS = {
    entry.split()[0]: re.sub(r"^(\w+)/\w+", r"\1", entry).rstrip()
    for entry in re.split(r"\n(?=\S)", _ENTRIES.strip())
} | {
    name: textwrap.fill(work, 92, initial_indent="- ", subsequent_indent="  ")
    for name, work in _WORKS.items()
}


def fill_doc(documented: Documented) -> Documented:
    """Replace each line like `%(atlas, n_jobs)s` in the docstring with those entries."""

    def entries(line: re.Match[str]) -> str:
        return textwrap.indent("\n".join(_TEXTS[name] for name in line[2].split(", ")), line[1])

    if documented.__doc__:  # python -OO has none
        documented.__doc__ = re.sub(r"^( *)%\((.+)\)s$", entries, documented.__doc__, flags=re.M)
    return documented
