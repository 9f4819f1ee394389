"""What comes before a first run: ``doctor``, ``inspect`` and ``init --scene``."""
