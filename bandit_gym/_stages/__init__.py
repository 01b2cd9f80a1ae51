"""The stages of a step. `_sim/step.py` lists them in order."""
