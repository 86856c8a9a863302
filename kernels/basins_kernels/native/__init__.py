"""The native back end: a jaxpr for one run, compiled to one loop over a vector of runs.

It knows operations, and no method or model. docs/native.md describes it.
"""
