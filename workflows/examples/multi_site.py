"""A multi-site study: adjust for site and age, and leave one site out.

The cohort here is simulated: replace it with `load_cohort(...)`.
"""

import numpy as np

from jeek_connectome import run_study, save_results
from jeek_connectome.simulation import make_cohort

cohort, _ = make_cohort(24, sites=["A", "B", "C"] * 16, site_effect=0.2, effect=0.2, random_state=0)
cohort.participants["age"] = np.random.default_rng(0).uniform(8, 40, len(cohort))

results = run_study(cohort, site="site", confounds=["age"], cv="site")
for site, scores in results.summary["classification"]["sites"].items():
    print(f"Simulated site {site}: AUC {scores['auc']:.2f}")
print("Report:", save_results(results, "workflow-output/multi_site", overwrite=True))
