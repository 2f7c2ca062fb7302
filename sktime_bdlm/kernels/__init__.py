"""Compiled loops over plain arrays, in the letters of West and Harrison (see CONTRIBUTING.md)."""
