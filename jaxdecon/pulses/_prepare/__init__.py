"""The user's data and options, made into a checked and scaled problem."""
