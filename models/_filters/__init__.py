"""The navigation filters."""
