"""`train`, `benchmark` and `fly`, and what they return. The commands of those names call them."""
