"""Files, their validation, and the errors that a user can mend."""
