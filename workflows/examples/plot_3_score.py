"""
A score
=======

Test where connectivity follows a symptom score, and predict that score in new subjects.
"""

from dataclasses import replace

import numpy as np

from jeek_connectome import plotting, run_study
from jeek_connectome.simulation import make_cohort

# %%
# The score strengthens eight edges, and is also higher at one site.
rng = np.random.default_rng(0)
cohort, _ = make_cohort(50, atlas="schaefer100", sites=list("AB") * 50, effect=0, random_state=0)
severity = rng.normal(size=len(cohort))
for scan, own in zip(cohort.series, severity, strict=True):
    scan[:, 50:58] += 0.1 * own * scan[:, :8]
offsets = 8 * (cohort.participants["site"] == "B")
cohort.participants["symptoms"] = 30 + offsets + 5 * severity + rng.normal(0, 3, len(cohort))

# %%
# Without groups, a study of a score also predicts it.
results = run_study(replace(cohort, groups=None), test="symptoms", site="site", cv=5)
scores = results.summary["regression"]
print(f"r is {scores['r']:.2f} with the site, and {scores['added_r']:.2f} beyond it.")
plotting.plot_distributions(results, "direct")

# %%
# The right panel shows what the connectome adds to the site.
plotting.plot_predictions(results)
plotting.plot_accuracy(results)

# %%
# The pattern shows how each edge goes with the prediction.
plotting.plot_connectome(results, "pattern", n_edges=15)
