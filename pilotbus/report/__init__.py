"""Self-contained HTML reports."""

import html
import json
from collections.abc import Sequence
from pathlib import Path

from pilotbus.results.result import Result


def write_report(results: Sequence[Result], path: Path) -> None:
    path.write_text("".join(f"<pre>{html.escape(json.dumps(each.summary, indent=1))}</pre>" for each in results), "utf-8")
