"""Searches for the settings of the model-based controllers."""
