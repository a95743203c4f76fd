"""Fitting one data set: its checks, diagnostics and predictions. Start at `findings.py`."""
