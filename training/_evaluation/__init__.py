"""Flying agents through seeded episodes, and the statistics of the results."""
