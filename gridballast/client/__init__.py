"""A typed client for a Gridballast service.

with Client("http://127.0.0.1:8000") as client:
    schedule = client.wait(client.submit(request).id)
    result = client.result(schedule.id)
"""

from gridballast.client._charging import ChargingCalls
from gridballast.client._connection import ServiceError
from gridballast.client._measurements import MeasurementCalls
from gridballast.client._now import NowCalls
from gridballast.client._schedules import Schedule, ScheduleCalls
from gridballast.client._sites import ForecastStatus, Site, SiteCalls, SiteDay, SiteOverview
from gridballast.operation.charging.answers import ChargingSession, Directions
from gridballast.operation.day_plan import DayPlan
from gridballast.operation.measurement import Measurement
from gridballast.operation.now.answer import NowAnswer
from gridballast.operation.overview import PlanLimits, SiteSecurity

__all__ = [
    "ChargingSession",
    "Client",
    "DayPlan",
    "Directions",
    "ForecastStatus",
    "Measurement",
    "NowAnswer",
    "PlanLimits",
    "Schedule",
    "ServiceError",
    "Site",
    "SiteDay",
    "SiteOverview",
    "SiteSecurity",
]


class Client(ScheduleCalls, SiteCalls, NowCalls, ChargingCalls, MeasurementCalls):
    """Calls to one service. Close it, or use it in a `with` block.

    `url` and `api_key` default to GRIDBALLAST_URL and GRIDBALLAST_API_KEY. `timeout_s` is the
    longest silence within one call.
    """
