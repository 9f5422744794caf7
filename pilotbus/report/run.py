"""The page of a run or a replay."""

from pilotbus.report.blocks import Facts, Page
from pilotbus.results.result import Result
from pilotbus.results.wording import paragraphs


def page(result: Result) -> Page:
    summary = result.summary
    return Page(f"{summary['kind'].capitalize()} of {summary['source']}", [Facts(list(paragraphs(summary)))], [])
