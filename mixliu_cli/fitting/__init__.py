"""Fitting one data set: the model, its diagnostics and its predictions."""
