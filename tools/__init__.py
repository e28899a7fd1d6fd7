"""Development scripts: benchmarks, the install check, and generated files."""
