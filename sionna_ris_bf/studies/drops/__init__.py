"""One drop of users: its channels, its seeds and what each method achieves on it."""
