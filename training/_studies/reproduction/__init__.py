"""The published results, flown again. `experiments.py` has the table, and each paper has a file."""
