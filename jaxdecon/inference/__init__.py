"""Running chains and judging them, for all analyses. Nothing here is public."""
