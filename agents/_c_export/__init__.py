"""A controller as C99 source, for a vehicle's own computer."""
