"""Learning the channels from pilots: the surface's training patterns, and the estimators."""
