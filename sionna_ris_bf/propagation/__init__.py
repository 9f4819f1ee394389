"""Channel sources: the surface in a ray-traced scene, and the statistical models."""
