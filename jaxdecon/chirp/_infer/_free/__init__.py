"""Chirps of free shape: found from ridges, grown by their evidence, and drawn by Laplace."""
