"""What the drone believes: models of its thrusters."""
