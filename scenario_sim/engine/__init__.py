"""SimPy processes, exact crossings and active sets. Knows no files."""
