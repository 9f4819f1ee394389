"""Plots and HTML pages of finished results."""
