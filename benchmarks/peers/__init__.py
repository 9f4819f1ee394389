"""Other ways to solve the same problem, each tuned in good faith."""
