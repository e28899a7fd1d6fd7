"""Validated settings and presets."""
