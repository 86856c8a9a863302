"""The numerical core of `basins`: arrays in, arrays out. Not a public interface.

A batch of states is a tuple with one `(batch,)` array for each variable. XLA vectorises that
layout far better on a CPU than one stacked array, whose rows it must slice and join at every step.
"""
