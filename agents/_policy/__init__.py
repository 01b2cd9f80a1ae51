"""Learned policies: their files, how they fly, and their export."""
