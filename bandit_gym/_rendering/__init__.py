"""Pictures of a flight: `recorder.py` makes a `Scene` of a running simulator, and `frame.py` draws it."""
