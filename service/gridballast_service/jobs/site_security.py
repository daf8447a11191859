"""Whether a site is secure by its stored measurements, and until when that may be said."""

from zoneinfo import ZoneInfo

from gridballast.operation.overview import SiteSecurity
from gridballast_model.request import InvalidInput
from gridballast_service.errors import Conflict
from gridballast_service.jobs.now import FRESH, latest_answer, power_measured_at
from gridballast_service.store import lifecycle, measurements
from gridballast_service.store.database import Database
from gridballast_service.store.in_force import row_in_force
from gridballast_service.store.sites import definition_of, find_site

_NO_VERDICT = ("stale", "future", "unmeasured")


def site_security(database: Database, site_id: str) -> SiteSecurity:
    """By the database's clock. Nothing is stored."""
    with database.transaction() as session:
        site, present = definition_of(find_site(session, site_id)), lifecycle.now(session)
        times = measurements.latest(session, site_id, site).times
        plan = row_in_force(session, site_id, present)
    zone = ZoneInfo(site.timezone)
    measured = power_measured_at(times)

    def unknown(*causes: str) -> SiteSecurity:
        return SiteSecurity(
            at=present.astimezone(zone),
            status="unknown",
            causes=list(causes),
            schedule_id=plan and plan.id,
            measured_at=measured and measured.astimezone(zone),
        )

    lacks = [] if plan else ["No plan is in force."]
    if measured is None:
        return unknown(*lacks, "Neither the import nor a load has been measured.")
    if present - measured >= FRESH:
        lacks.append(f"The last measurement is over {FRESH.total_seconds() / 60:g} minutes old.")
    if lacks:
        return unknown(*lacks)
    try:
        answer = latest_answer(database, site_id)
    except Conflict as error:
        return unknown(str(error))
    except InvalidInput as error:
        return unknown("The measurements do not fit the plan.", *map(str, error.faults))
    if answer is None:
        return unknown("The measurements have been deleted.")
    causes = [cause.message for cause in answer.causes]
    if any(cause.kind in _NO_VERDICT for cause in answer.causes):
        return unknown(*causes)
    verdict = {
        "status": "secure" if answer.secure else "not_secure",
        "valid_until": (measured + FRESH).astimezone(zone),
        "answer": answer,
    }
    return unknown(*causes).model_copy(update=verdict)
