"""The SimPy process of a user, its exact crossings, and the active sets that follow them. Knows no files."""
