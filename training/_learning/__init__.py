"""Recipes, the learners that follow them, and the folder of a run."""
