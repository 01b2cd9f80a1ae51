"""Pictures of a flight: `film.py` makes a `Scene` of a running simulator, and `frame.py` draws it."""
