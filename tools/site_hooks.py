"""Makes the site from pages that are written to be read in the repository."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
COPIED = ["LICENSE", "CITATION.cff", *(f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.py"))]


def on_files(files, config):
    for name, page in FROM_ROOT.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for name in COPIED:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def _formulas(text):
    """As MathML, which browsers draw without a script."""

    def mathml(found):
        markup = convert(found[1] or found[2], display="block" if found[1] else "inline")
        return f"<div>{markup}</div>" if found[1] else f"<span>{markup.replace('*', '&#42;')}</span>"

    return re.sub(r"\$\$(.+?)\$\$|\$([^$\n]+)\$", mathml, text, flags=re.DOTALL)


def on_page_markdown(markdown, page, **_):
    for name, target in FROM_ROOT.items():
        markdown = re.sub(rf"\]\((\.\./)?{name}", f"]({target}", markdown)
    markdown = markdown.replace("](../notebooks/", "](notebooks/")
    markdown = re.sub(r"^```(\w+) file=(\S+)$", r"`\2`\n\n```\1", markdown, flags=re.MULTILINE)
    markdown = re.sub(r"^```(\w+) not-run$", r"```\1", markdown, flags=re.MULTILINE)
    return _formulas(markdown) if "$$" in markdown else markdown
