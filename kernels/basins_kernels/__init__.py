"""The numerical core of `basins`: arrays in, arrays out. Not a public interface.

Every method is written in JAX for one run, against the protocol in `stepper`. `loop` makes a
program of it, and a back end, `xla` or `native`, runs that program over a batch.
"""
