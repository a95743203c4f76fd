"""Write tables and passages as text, Markdown or LaTeX, and give figures a common style.

Nothing here knows what the numbers mean.
"""
