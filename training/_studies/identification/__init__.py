"""Thruster models put to work: on random firings, on a log, and in the study of BLR against GP."""
