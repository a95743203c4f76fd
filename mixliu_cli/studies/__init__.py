"""Simulation studies: from a config to stored replicates and their statistics.

The code in this package uses these words:

    - A *factor* is a config key that may take a list of values, called *levels*, such as n or ρ.
    - A *scenario* is one level of every factor. A *design* is a set of scenarios that draw the same
      samples, and differ only in how those are fitted.
    - A *replicate* is one random sample of a scenario.
    - An *entry* is one item under the config's `methods`. An *estimator* is an entry with an
      algorithm, such as ridge by CEM.
    - A *cell* is one estimator in one scenario, and a *row* is a cell's result in one replicate.
    - A *measure* is a number that scores a row, such as SSE(β).
"""
