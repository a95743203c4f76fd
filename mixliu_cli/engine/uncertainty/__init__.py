"""Standard errors and intervals, for parameters and for new responses. Start at `intervals.py`."""
