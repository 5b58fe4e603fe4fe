"""The converter of formats 1 and 2, which held a fit's raw cells and not the parsed trial.

It has its own copy of the rules by which those formats read cells, so that the reader in
`stanmm.tables` is free to change. A mend to the reader does not belong here.
"""
