"""Each page as one piece of HTML, with its scripts and styles inside it."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Literal

import jinja2
from markupsafe import Markup

from gridballast.examples import example_names
from gridballast.formats.stays import hours_ahead, shortfall
from gridballast.report import findings, visits, wording
from gridballast.report.charts import all_charts
from gridballast.report.view import PlanView
from gridballast_model.analysis import frequency_trace, operating_envelope
from gridballast_model.request import InvalidInput, ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.promises import secure_against
from gridballast_model.result.warnings import with_warnings

_Page = Literal["report", "index"]
_INDEX_SCRIPTS = (
    "service.js",
    "schedules.js",
    "security.js",
    "sites.js",
    "site_charts.js",
    "site_tables.js",
    "site.js",
    "index.js",
)
# The index shows a report in a frame, which inherits its policy.
_SCRIPTS: dict[_Page, tuple[str, ...]] = {
    "report": ("plotly.min.js", "report.js"),
    "index": ("plotly.min.js", "report.js", *_INDEX_SCRIPTS),
}
_PLACE_FOR_PLOTLY = Markup('<script id="plotly"></script>')


@cache
def _asset(name: str) -> Markup:
    is_plotly = name == "plotly.min.js"
    folder = files("plotly") / "package_data" if is_plotly else files(__package__) / "static"
    return Markup((folder / name).read_text(encoding="utf-8"))


@cache
def plotly_script() -> tuple[str, bytes]:
    """The plotting library's file name, which changes with its content, and that content."""
    content = _asset("plotly.min.js").encode()
    return f"plotly-{sha256(content).hexdigest()[:16]}.js", content


@cache
def content_policy(page: _Page) -> str:
    """A Content-Security-Policy under which only our own scripts run, and nothing is fetched."""
    digests = (b64encode(sha256(_asset(name).encode()).digest()) for name in _SCRIPTS[page])
    scripts = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    connections = "'self'" if page == "index" else "'none'"
    # Plotly writes styles of its own, and draws heat maps as data: images.
    return (
        f"default-src 'none'; script-src {scripts}; style-src 'unsafe-inline'; img-src data:; "
        f"connect-src {connections}; base-uri 'none'; form-action 'none'"
    )


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "asset": _asset,
        "content_policy": content_policy,
        "place_for_plotly": _PLACE_FOR_PLOTLY,
    }
    environment.filters |= {
        "figure": wording.figure,
        "money": wording.money,
        "percent": wording.percent,
        "counted": wording.counted,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


@cache
def render_index() -> str:
    """The page at `/`. It holds no data: its script asks the API, with the visitor's key."""
    template = _templates().get_template("index.html")
    return template.render(
        examples=example_names(), scripts=_INDEX_SCRIPTS, plotly=plotly_script()[0]
    )


def render_report(request: ScheduleRequest, result: ScheduleResult) -> str:
    """A page on any result. A plan is shown only if it passed the verifier, and does so again."""
    return with_plotly(render_bare_report(request, result))


def with_plotly(bare_report: str) -> str:
    """The report made self-contained."""
    return bare_report.replace(_PLACE_FOR_PLOTLY, f"<script>{_asset('plotly.min.js')}</script>")


def render_bare_report(request: ScheduleRequest, result: ScheduleResult) -> str:
    """The report with an empty element in place of the plotting library, which is most of it."""
    clock = wording.Clock(request.horizon)
    known = {"request": request, "result": with_warnings(request, result), "clock": clock}
    no_plan = _templates().get_template("no_plan.html")
    if result.status != "succeeded" or not (result.verification and result.verification.passed):
        return no_plan.render(known, faults=[])
    try:
        worst = frequency_trace(request, result)
    except InvalidInput as error:
        return no_plan.render(known, faults=[fault.cause for fault in error.faults])
    plan, envelope = PlanView.of(request, result), operating_envelope(request, result)
    template = _templates().get_template("plan.html")
    return template.render(
        known,
        terms=secure_against(request, result),
        worst=worst,
        envelope=envelope,
        margins=findings.margins(plan),
        evs=findings.ev_contribution(plan, result),
        cautions=list(findings.cautions(plan)),
        stations=findings.station_days(plan),
        ahead_h=hours_ahead(request, result),
        visits=visits.visit_rows(plan),
        types=visits.type_rows(plan),
        shortfall=shortfall(plan.cohorts),
        peak_mw=max(max(one.import_mw) for one in plan.dispatch.values()),
        routes=findings.routes(plan),
        charts=all_charts(plan, worst, envelope),
    )
