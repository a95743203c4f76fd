"""Plug-ins: users' own functions, in Python or R, that a study or a fit can call.

A function has one of four *roles*. A *rule* returns the k and d of a ridge or Liu-type step. A
*fitter* fits a whole mixture. A *generator* draws data, and a *measure* scores a fit. Their code is
run only from files that `--plugin` names, and never from a path in a config. Start at
`catalogue.py`.
"""
