"""How results show themselves in a notebook."""

import html
from typing import Any

from scenario_sim.errors import extra

_MOST_ROWS = 30
_MOST_COLUMNS = 12


def _cell(value: Any) -> str:
    return html.escape(f"{value:.4g}" if isinstance(value, float) else "–" if value is None else str(value))


class Tabular:
    """A result whose gist is a small table."""

    def records(self) -> list[dict[str, Any]]:
        """That table, as a mapping for each row."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """The same as a `pandas.DataFrame`."""
        return extra("pandas", "pandas", "to_pandas()").DataFrame(self.records())

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.records())


def html_table(caption: str, records: list[dict[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in records for name in row))
    shown = names[:_MOST_COLUMNS]
    rows: list[list[Any]] = [shown, *([row.get(name) for name in shown] for row in records[:_MOST_ROWS])]
    body = "".join("<tr>" + "".join(f"<td>{_cell(each)}</td>" for each in row) + "</tr>" for row in rows)
    cut = len(names) > len(shown) or len(records) > _MOST_ROWS
    return f"<p>{html.escape(caption)}</p><table>{body}</table>" + "<p>to_pandas() has the rest.</p>" * cut
