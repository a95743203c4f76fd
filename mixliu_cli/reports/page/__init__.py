"""The report as one HTML page: `html.py` fills the Jinja template beside it."""
