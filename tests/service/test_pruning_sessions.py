"""Pruning while vehicles are plugged in."""

import datetime as dt

from click.testing import CliRunner
from sqlalchemy import update

from gridballast.cli import main
from gridballast_service.store.charging_tables import ChargingSessionRow
from tests.service.test_charging import car, forget, leave, post, three_an_hour


def test_pruning_deletes_no_vehicle_that_is_plugged_in(local, database_url):
    request, result = three_an_hour()
    path = f"/v1/schedules/{local.finish(local.submit(request), result)['id']}"
    first = [post(local, f"{path}/plug-in", car(connector)) for connector in (1, 2)]
    leave(local, path, 2, "01:30")

    def pruned(days_later, *flags):
        with local.database.transaction() as session:
            earlier = ChargingSessionRow.changed_at - dt.timedelta(days_later)
            session.execute(update(ChargingSessionRow).values(changed_at=earlier))
        env = {"GRIDBALLAST_DATABASE_URL": database_url}
        return CliRunner().invoke(main, ["prune", "--older-than-days=0", *flags], env=env).stdout

    assert pruned(0) == "Deleted 0 schedules and 0 forecast parts.\n"
    assert "Would delete 1 charging sessions" in pruned(3, "--dry-run")
    assert "Deleted 1 charging sessions" in pruned(0)
    forget()
    assert local.get(f"{path}/sessions/history")["items"] == first[:1]
    said = pruned(6)
    assert "Deleted 1 schedules" in said
    assert "Deleted 1 charging sessions" in said
