"""Linear algebra, loops and compilation, which know nothing of radio."""
