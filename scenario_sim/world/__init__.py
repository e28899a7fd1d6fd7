"""Visibility regions, clusters and MPCs, drawn from a seed or read from tables."""
