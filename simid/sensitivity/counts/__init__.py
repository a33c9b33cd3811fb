"""The operations of a pass, as tasks for the simulated flight computer.

The counts follow the kernels loop by loop, for a machine that pads nothing; a multiplication or
an addition is one operation. Both methods get the same freedom: work on the parameters is split
by parameter, and a sum by its terms.
"""
