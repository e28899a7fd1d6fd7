"""Carriers and TDD, the link budget, channels, and the cells' energy."""
