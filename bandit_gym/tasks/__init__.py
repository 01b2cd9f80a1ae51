"""What the drone is asked to do."""

__all__: list[str] = []
