"""Everything that people read: summaries, tables, figures, comparisons and pages.

A *reading* is one number of a table. A *dimension* is anything by which a table or a figure is laid
out: a factor, the method, an option such as k, the algorithm, the measure, the statistic or the
parameter. `studies/__init__.py` defines the other words. Start at `study/tables.py`.
"""
