"""Experiments: training, benchmarks and reports."""
