"""Benchmarks of speed and regret, and the peers that they are measured against."""
