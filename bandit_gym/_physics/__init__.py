"""The true vehicle, its host and its sensors."""
