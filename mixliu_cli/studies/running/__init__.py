"""Run a study: fit and score batches of replicates, on this machine or on a cluster."""
