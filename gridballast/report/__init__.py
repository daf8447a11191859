"""The pages: a schedule's report, and the page at `/`. Nothing here needs a database."""

from gridballast.report.pages import (
    content_policy,
    plotly_script,
    render_bare_report,
    render_index,
    render_report,
    with_plotly,
)

__all__ = [
    "content_policy",
    "plotly_script",
    "render_bare_report",
    "render_index",
    "render_report",
    "with_plotly",
]
