"""The compiled part of the engine. Read `loop.py` first, then `e_step.py` and `m_step.py`.

The processor can work on eight numbers at once, whose places are called *lanes*. The kernels put
one fit in each lane, so eight fits advance together. Every number in these files is therefore a
`Lanes` value, which holds eight numbers, and every condition is a `Mask` of eight booleans.
Formulas read as they would for one fit, and `where` stands in for `if`.

Kernels allocate nothing. They read and write the arrays of a `Workspace`, which `state.py`
describes.
"""
