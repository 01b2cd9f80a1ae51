"""The thruster models that learn in flight."""
