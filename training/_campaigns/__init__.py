"""Long work in chunks, done here or on a cluster."""
