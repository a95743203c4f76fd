"""Users' own estimators, generators and measures, in files that only `--plugin` can name."""
