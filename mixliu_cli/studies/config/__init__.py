"""A study's config: its keys, their checks, and the scenarios that they describe."""
