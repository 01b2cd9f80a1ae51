"""Agents side by side on the same episodes: the benchmark, the robustness suite and their reports."""
