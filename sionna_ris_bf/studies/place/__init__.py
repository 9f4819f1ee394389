"""Ranking the places where a surface could be mounted."""
