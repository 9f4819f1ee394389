"""Whole jobs: a scenario goes in, tables and a report come out."""
