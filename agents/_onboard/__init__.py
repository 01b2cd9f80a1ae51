"""The flight software in a vehicle's own loop."""
