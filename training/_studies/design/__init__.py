"""Aids to the design of a vehicle and its controller."""
