"""What several public names explain alike, written once and filled in as nilearn does."""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")

# An entry is known by its first word. A word after "/" tells apart those of the same name.
_ENTRIES = """
X : list of array-like of shape (n_times, n_regions), Connectomes, or mapping
    One series or one `Covariance` for each subject, or `{group: subjects}`. A time point that is
    all NaN is dropped. A region that is constant or all NaN is missing in that subject.
X/new : list of array-like of shape (n_times, n_regions), or Connectomes
    The subjects, with the regions that `fit` saw.
y : array-like of shape (n_subjects,), optional
    Each subject's group. Leave it out if `X` is a mapping.
confounds : DataFrame or array-like of shape (n_subjects, n_confounds), optional
    What to adjust for, such as age. Numbers enter as slopes, and text as categories.
confounds/new : DataFrame or array-like of shape (n_subjects, n_confounds), optional
    These subjects' values of the confounds, if `fit` was given any.
sites : array-like of shape (n_subjects,), optional
    Each subject's scanning site, which is adjusted for as a category.
sites/new : array-like of shape (n_subjects,), optional
    These subjects' sites, if `fit` was given any.
families : array-like of shape (n_subjects,), optional
    The same value for relatives, or for the scans of one person. A family is one observation in a
    test, and stays within one fold.
sample_weight : array-like of shape (n_subjects,), optional
    How much each subject counts.
atlas : str, path, Atlas or nilearn atlas, optional
    The regions, as anything that `load_atlas` takes, such as "schaefer100".
coords : array-like of shape (n_regions, 3), optional
    The regions' centres in millimetres. They replace the atlas's.
labels : sequence of str, optional
    Each region's anatomical label. They replace the atlas's.
knowledge : str, Knowledge, array-like, mapping or None, default="auto"
    Which edges are likely: "dist", "dist^2", "anatomical", "anatomical^2", "networks", a product
    such as "dist*networks", an object of `jeek_connectome.knowledge`, a weight matrix, or
    `{group: matrix}`. "auto" is "dist" with coordinates, "anatomical" with labels only, and
    otherwise None, the paper's JEEK-NK.
density : float, default=0.08
    The share of possible edges that a group keeps, averaged over the groups.
alpha : float, optional
    The penalty, the paper's lambda. If given, it replaces `density`.
threshold : float, "auto" or "rising", default="auto"
    The paper's v, by which a covariance is thresholded so that it can be inverted. "auto" sets it
    from the sampling noise, and adds a ridge if one is needed. "rising" raises v itself until the
    covariances are well conditioned.
shared_penalty : float, default=1.0
    The cost of a shared edge. At 1, and with one weight matrix for all, the groups do not inform
    each other. Lower values pull them together; the authors' R package has `1 / n_groups`.
individual_weights : array-like, optional
    The weights of the groups' own parts, of shape (n_regions, n_regions) or (n_groups, n_regions,
    n_regions). A low weight favours an edge. Default: 1.
shared_weights : array-like of shape (n_regions, n_regions), optional
    The weights of the shared part. Default: 1.
covariances : array-like of shape (n_groups, n_regions, n_regions)
    Each group's covariance or correlation.
n_samples : int or array-like of shape (n_groups,), optional
    Each group's number of time points. Without it, the automatic threshold stays near zero, which
    recovers fewer edges when they are scarce.
cov_estimator : str or scikit-learn covariance estimator, optional
    How a subject's covariance is estimated: "empirical" (the default), "ledoit-wolf", "oas",
    "kendall" or "spearman".
standardize : bool, default=True
    Scale each region of each subject to unit variance.
pooling : {"samples", "subjects"}, default="samples"
    Whether each time point or each subject weighs equally in a group's covariance.
kind/transform : {"correlation", "partial correlation", "sqrt", "log"}, default="correlation"
    What `transform` measures. The last two are matrix functions of the correlation.
kind/model : {"auto", "sqrt", "log", "correlation", "partial correlation"}, default="auto"
    The connectivity that the model is given. "sqrt" and "log" are matrix functions of the
    correlation, and "auto" lets the inner folds choose between them. Leave it out for plain values.
kind/test : {"partial correlation", "correlation", "sqrt", "log"}, default="partial correlation"
    The connectivity that is tested. Leave it out for `Connectomes` of plain values.
smoothing : bool or "auto", default="auto"
    Smooth the series with the kernel (1, 2, 1) before measuring `kind`. "auto" smooths them for
    every kind but "log". The networks come from the unsmoothed series.
n_permutations : int, default=1000
    The number of null cohorts to draw. No p-value of a test can be below one over that number.
component_threshold : float, default=0.001
    The uncorrected parametric p-value at which an edge joins a component.
variances : {"unequal", "pooled"}, default="unequal"
    "unequal" gives Welch's t or its generalization, with a wild bootstrap. "pooled" gives the
    pooled t or F with permutations within site, which takes all subjects to be equally noisy.
component_statistic : {"intensity", "extent", "tfnbs"}, default="intensity"
    How a component is measured: by its summed excess over the threshold, in each direction; by
    its number of edges; or by threshold-free NBS, which gives each edge its own `component_p_fwe`.
direction : {"both", "positive", "negative"}, default="both"
    The sign of `t` that counts as evidence. One sign makes every test one-sided.
level : {"auto", "within", "between"}, default="auto"
    Whether contrasts are estimated within people and families, or between them. "auto" takes
    groups that vary within families within them. It uses everyone instead if relatives can also be
    alike in the group, as twins are, or if fewer than 6 families vary. A score is tested where most
    of its variance lies. The result says what was chosen.
direct_measure : {"auto", "partial", "linearized"}, default="auto"
    Noisier scans have weaker partial correlations. Their linearized form has no such bias, and
    "auto" takes it, and says so, where scan length or filtering goes with the term.
baseline : bool, default=False
    Compare the arms' values at the later of two visits, with each edge adjusted for its own first
    value. This analysis of covariance has more power than a test of the changes, but it is only
    for arms that were randomized.
cv : int, "site", "thirds" or splitter, default=10
    A number of folds, which are stratified by group; "site" to leave one site out; "thirds" for
    the paper's split into training, validation and test; or any of scikit-learn's splitters.
n_repeats : int, default=1
    How often the folds or thirds are drawn. Repeat i has the seed `random_state + i`.
positive : group, optional
    The group that signs and sensitivity refer to. Default: the first not named like "control".
tangent : bool, default=False
    Also run nilearn's tangent connectivity with logistic regression, which is slow.
redraw_folds : bool, default=False
    Draw stratified folds for each permutation of the labels, which takes many times as long.
memory : int or str, optional
    The most to hold in memory, in bytes or as in "500MB"; 1 GiB by default. A larger cohort lives
    in temporary files.
work_dir : path, optional
    Keep the reduced cohort in this folder, where a later run finds each subject that is unchanged.
random_state : int, default=0
    The seed. It fixes every result, whatever `n_jobs` is.
random_state/simulation : int or Generator, optional
    The seed. Without one, each call gives other data.
n_jobs : int, optional
    The number of workers; -1 means all cores. Default: one.
verbose : int, default=0
    If positive, show progress on a terminal.
strength : float, default=4.0
    How strongly these edges are favoured, the paper's gamma. 1 favours none.
regions : sequence of str or int
    The hubs, by name or by position counted from 0.
source/network : fitted estimator, Results or path
    A model, a study's results, or their folder.
source/study : Results or path
    A study's results, or their folder.
source/prediction : Results, path or Evaluation
    The results of a study that predicted, their folder, or what `evaluate` returned.
network : str or pair of groups, optional
    A group, "shared", or `(first, second)` for first minus second. Default: the positive group
    minus the other. Of a study, also "direct" or "total" for the t of the connections that passed,
    and "pattern" (with more than two groups, "pattern_<group>") for those that carry the
    prediction. Networks are drawn as partial correlations.
connection : {"direct", "total"}, default="direct"
    Which of the study's tests to draw.
n_edges : int or None
    How many of the largest edges to draw. None draws all.
"""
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
