"""A day through HTTP: charge points, meters, a re-plan and a power cut."""

import asyncio
import datetime as dt
import json
import random
import signal
from contextlib import suppress
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import psutil
import pytest
from click.testing import CliRunner

from gridballast.cli import main
from gridballast.client import Client
from tests.ocpp import test_charge_point
from tests.operation.test_charging import watts_at
from tests.service.harness import Server, alive, eventually
from tests.service.local import day_forecast, small_site

pytestmark = pytest.mark.slow

SITE, MINUTE = "harbour", dt.timedelta(minutes=1)
VERSIONS = {"depot": "2.1", "yard": "1.6"}


@dataclass
class Car:
    call: dict
    soc: float
    session: object = None


class Day:
    """A management system with its charge points and cars, which knows only what it is told."""

    def __init__(self, server, monkeypatch):
        self.server, self.client, self.draw = server, Client(server.url), random.Random(1)
        self.cars, self.everyone, self.measured, self.limits = {}, [], {}, {}
        monkeypatch.setattr(test_charge_point, "transaction_on", self.transaction_on)

    def transaction_on(self, version, connector):
        station = next(name for name, own in VERSIONS.items() if own == version)
        number = self.cars[station, connector].call["transaction_id"]
        return number if version == "1.6" else str(number)

    def send(self, station, payloads):
        sending = test_charge_point.send_over_loopback(VERSIONS[station], payloads)
        assert asyncio.run(sending)[0] == ["Accepted"] * len(payloads)

    def arrive(self, at):
        driver = {"station": "depot", "driver": f"d{len(self.everyone)}", "at": at}
        station = self.draw.choice([self.client.directions(driver, site=SITE).station, "depot"])
        free = [n for n in range(1, 13) if (station, n) not in self.cars]
        connector, soc = free[0], round(self.draw.uniform(0.15, 0.6), 2)
        call = {"station": station, "connector": connector, "soc": soc, "at": at}
        call |= {"version": VERSIONS[station], "transaction_id": len(self.everyone) + 1}
        if self.draw.random() < 0.4:
            call["leaves_at"] = at + self.draw.randint(80, 240) * MINUTE
        car = self.cars[station, connector] = Car(call, soc, self.client.plug_in(call, site=SITE))
        self.everyone.append(car)
        assert car.session.secure
        assert car.session.reaches_target or car.session.continues
        self.limits[station] = car.session.station_limit or self.limits[station]
        self.send(station, [self.limits[station], car.session.profile])

    def pass_a_minute(self, at):
        for station, limit in self.limits.items():
            own = [car for key, car in self.cars.items() if key[0] == station]
            watts = [watts_at(car.session.profile, at) for car in own]
            assert sum(max(each, 0) for each in watts) <= watts_at(limit, at)
        for key, car in list(self.cars.items()):
            if car.session.leaves_at <= at:
                del self.cars[key]
                assert car.soc == pytest.approx(0.8, abs=0.025)
                # Now and then the message is lost.
                if self.draw.random() < 0.9:
                    named = {name: car.call[name] for name in ("station", "connector")}
                    assert self.client.unplug(named | {"at": at}, site=SITE).id == car.session.id
                continue
            kw = watts_at(car.session.profile, at) / 1000
            car.soc += kw * (0.95 if kw > 0 else 1 / 0.9524) / 60 / 100

    def measure(self, at):
        self.measured[at] = round(30 + self.draw.uniform(-1, 2), 3)
        self.client.add_measurement(SITE, {"at": at, "load_mw": {"town": self.measured[at]}})
        listed = self.client.sessions(site=SITE, at=at)
        measurement = {"at": at, "load_mw": {"town": self.measured[at]}, "state": listed.state}
        advice = self.client.now(listed.schedule_id, measurement).advice
        assert advice.secure
        there = [entry.vehicles for own in advice.stations.values() for entry in own.vehicles]
        assert sum(there) == len(self.cars)

    def replan(self, at):
        schedule = self.client.wait(self.client.replan_site(SITE, at=at).id, timeout_s=300)
        assert schedule.status == "succeeded", schedule.error
        listed = self.client.sessions(site=SITE, at=at)
        assert listed.schedule_id == schedule.id
        self.limits |= listed.station_limits
        new = {session.id: session for session in listed.items}
        for (station, _), car in self.cars.items():
            car.session = new[car.session.id]
            assert (car.session.schedule_id, car.session.secure) == (schedule.id, True)
            assert car.session.cohort is not None
            self.send(station, [self.limits[station], car.session.profile])

    def power_cut(self, at):
        before, family = self.client.sessions(site=SITE, at=at), self.server.descendants()
        self.server.process.send_signal(signal.SIGSTOP)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.server.stop(signal.SIGKILL)
        eventually(lambda: not any(alive(process.pid) for process in family))
        self.client.close()
        self.client = Client(self.server.start().url)
        assert self.client.sessions(site=SITE, at=at) == before
        for car in self.cars.values():
            assert self.client.plug_in(car.call, site=SITE) == car.session


def plan(client, zone, date):
    site, forecast = small_site(timezone=zone.key, run_time=None), day_forecast()
    depot = site["charging"]["stations"][0] | {"chargers": 12, "max_queue": 0}
    yard = depot | {"id": "yard", "max_discharge_kw": 0}
    road = {"origin": "depot", "destination": "yard", "length_km": 2, "speed_limit_km_per_h": 50}
    site["charging"] |= {"stations": [depot | {"max_power_kw": 600}, yard], "roads": [road]}
    forecast["arrivals"] = {"depot": {"vehicles": [3] * 24, "error_std": [1] * 24}}
    forecast["arrivals"]["yard"] = {"vehicles": [0] * 24}
    forecast["chargers_available"] = {"depot": [12] * 6 + [1] * 4 + [12] * 14}
    client.put_site(SITE, site)
    client.put_forecast(SITE, date, forecast)
    schedule = client.wait(client.plan_day(SITE, date).id, timeout_s=300)
    assert schedule.status == "succeeded"
    return schedule


def test_a_day_with_a_re_plan_and_a_power_cut_loses_nothing(tmp_path, monkeypatch):
    # A zone where it is late evening, so that the day leads up to the real present.
    present = dt.datetime.now(dt.UTC).replace(second=0, microsecond=0)
    zone = ZoneInfo(f"Etc/GMT{(present.hour - 22 + 12) % 24 - 12:+d}")
    start = present.astimezone(zone).replace(hour=0, minute=0)
    with Server(tmp_path) as server:
        day = Day(server, monkeypatch)
        schedule = plan(day.client, zone, start.date())
        for station, version in VERSIONS.items():
            planned = json.loads(day.client.fetch(schedule.id, "ocpp", version=version))
            day.limits[station] = planned["stations"][station]["limit"]
        for minute in range((present - start) // MINUTE):
            at = start + minute * MINUTE
            if day.draw.random() < 4 / 60 or minute in (700, 840):
                day.arrive(at)
            day.pass_a_minute(at)
            if minute % 30 == 20:
                day.measure(at)
            if minute == 12 * 60:
                day.power_cut(at)
            if minute == 14 * 60 + 20:
                day.replan(at)

        def run(*words):
            done = CliRunner().invoke(main, ["site", *words, "--url", server.url])
            assert done.exit_code == 0, done.output
            return done.stdout

        flags = ("--soc=0.2", "--version=2.1", "--transaction-id=last")
        last = json.loads(run("plug-in", SITE, "depot", "12", *flags))
        answer = day.client.site_now(SITE, {"at": dt.datetime.now(dt.UTC), "load_mw": {"town": 30}})
        assert answer.advice.secure
        assert answer.measured.stations["depot"].power_mw >= last["periods"][0]["power_kw"] / 1000
        assert "depot connector 12" in run("sessions", "--schedule", last["schedule_id"])
        assert "unplugged" in run("unplug", SITE, "depot", "12")
        assert run("directions", SITE, "yard") == "yard\n"

        *kept, _ = day.client.session_history(site=SITE)
        assert [each.id for each in kept] == [car.session.id for car in day.everyone]
        assert {each.station for each in kept} == set(VERSIONS)
        kinds = {note.kind for each in kept for note in each.notes}
        assert {"unexpected", "missed_unplug"} <= kinds
        *stored, _ = day.client.list_measurements(SITE)
        assert {each.at: each.load_mw["town"] for each in stored} == day.measured
        day.client.close()
