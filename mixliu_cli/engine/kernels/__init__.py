"""The compiled part of the engine. Read `loop.py` first, then `e_step.py` and `m_step.py`.

Every number in these files is a `Lanes` value: eight numbers, one for each of eight fits that
advance together. Formulas read as they would for one fit, and `where` stands in for `if`.
"""
