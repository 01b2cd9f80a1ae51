"""The model-based docking planner."""
