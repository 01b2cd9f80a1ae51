"""Fixed experiments: thruster identification, the papers' results, vehicle design and speed."""
