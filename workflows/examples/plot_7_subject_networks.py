"""
A network per subject
=====================

Estimate each subject's network jointly with the others'. Replace ``time_series`` with your own.
"""

import numpy as np

from jeek_connectome import JointKnowledgeConnectivity, plotting
from jeek_connectome.simulation import make_cohort

time_series = make_cohort(6, n_times=400, random_state=0)[0].series

# Without groups, each subject is a task. A shared_penalty below 1 lets them inform each other.
model = JointKnowledgeConnectivity(atlas="dosenbach160", density=0.05, shared_penalty=0.5)
model.fit(time_series)

print("Networks:", model.partial_correlations().shape)
print("Shared edges:", np.count_nonzero(np.triu(model.shared_, 1)))
print("Each subject's own:", np.count_nonzero(np.triu(model.individual_, 1), axis=(1, 2)))


plotting.plot_connectome(model, "shared")
