"""Trials and paths that are stored as tables of numbers."""
