"""Read users' tables and YAML as people save them, and write files so that none is half written.

To read a data set, start at `dataset.py`.
"""
