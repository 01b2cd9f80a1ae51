"""The environments' APIs, and the actions and observations that they share."""
