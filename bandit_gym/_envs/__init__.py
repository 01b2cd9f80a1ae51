"""The Gymnasium APIs over the simulator."""
