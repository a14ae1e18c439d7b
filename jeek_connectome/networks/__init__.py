"""From pooled covariances and knowledge to networks, and their description."""
