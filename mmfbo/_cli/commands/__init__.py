"""A module a command. Each has an `add_parser`, which sets the function to `run`."""
