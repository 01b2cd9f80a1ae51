"""From a log to what each valve does: `reading.py` gets its numbers, and `identification.py` fits them."""
