"""Sionna scenes: loading them, placing devices, and questions about their geometry."""
