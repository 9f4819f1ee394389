"""The data that the other layers exchange: channels, solutions, their rates and files."""
