"""Where the example scenarios are."""

from pathlib import Path


def examples_folder() -> Path:
    """A wheel carries the checkout's scenarios/ as examples/."""
    package = Path(__file__).parents[1]
    return next(folder for folder in (package / "examples", package.parent / "scenarios") if folder.is_dir())
