"""Units of work, checkpoints, clusters, and the way from a statistic to its null distribution."""
