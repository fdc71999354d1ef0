"""Noisy experiments: how good the answer truly is, and how often a success is false."""
