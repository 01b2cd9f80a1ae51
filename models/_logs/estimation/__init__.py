"""From a `MotionLog` to what each valve does."""
