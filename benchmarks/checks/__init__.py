"""Measurements of one feature each. Every module is a command of ``python -m benchmarks``."""
