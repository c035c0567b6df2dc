"""The paper's preset."""
