"""From a log to what each valve does: `readers` gets its numbers, and `estimation` fits them."""
