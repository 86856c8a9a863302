"""Fitting orders and parameters to observations."""
