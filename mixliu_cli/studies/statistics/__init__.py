"""Statistics of a study's stored rows, their Monte Carlo errors, and comparisons of estimators.

Nothing here formats a table. `reports/` does that.
"""
