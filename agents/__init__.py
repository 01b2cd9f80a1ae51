"""What the drone decides."""
