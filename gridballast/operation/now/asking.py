"""The question itself. See docs/now.md."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from gridballast.operation.measurement import Measurement, ReportedSettings
from gridballast.operation.memo import Trip
from gridballast.operation.now.advice import advise
from gridballast.operation.now.answer import Cause, NowAnswer
from gridballast.operation.now.faults import check_ids
from gridballast.operation.now.margins import broken_limits, margins
from gridballast.operation.now.prepared import PreparedPlan
from gridballast.operation.now.reading import read_site
from gridballast.operation.state import GeneratorState
from gridballast_model.result.setpoints import ConverterSetpoint, Setpoints
from gridballast_model.verification.setpoints import verify_measured


def now(
    plan: PreparedPlan,
    measurement: Measurement,
    trips: Mapping[str, Trip] | None = None,
    doubts: Sequence[Cause] = (),
) -> NowAnswer:
    """Whether the site is secure as measured, and what it should do.

    `trips` are those that the plan already allows for, and `doubts` are the caller's own reasons
    not to trust the measurement. Raises `InvalidInput` for an unknown id, or a moment that is
    outside the plan.
    """
    check_ids(plan.request, measurement)
    reading = read_site(plan, measurement, trips or {})
    site = reading.site
    measured = site.setpoints(site.measured)
    # A meter has already counted the power of any vehicles that are missing.
    at_stake = site.vehicles.at_stake & (measurement.import_mw is None)
    situation = replace(site.situation(at_stake), unsure_output_mw=reading.unsure_output)
    found = margins(plan.request, verify_measured(situation, measured))
    doubts = [*doubts, *reading.contradictions]
    causes, advice = [*doubts, *broken_limits(found)], advise(site)
    if doubts:  # Advice is no better than what it rests on.
        advice.secure = False
        if advice.meanwhile:
            advice.meanwhile.secure = False
    return NowAnswer(
        at=measurement.at,
        slot=site.when.slot,
        scenario=reading.scenario,
        secure=not causes,
        causes=causes,
        margins=found,
        from_plan=reading.from_plan,
        inferred=reading.inferred,
        measured=measured,
        advice=advice,
    )


def following(measurement: Measurement, setpoints: Setpoints) -> Measurement:
    """What would be measured at the same moment if the site had moved to these setpoints."""

    def each(kind: str, field: str) -> dict[str, float]:
        given = {name: getattr(own, field) for name, own in getattr(setpoints, kind).items()}
        return {name: value for name, value in given.items() if value is not None}

    def settings(converters: Mapping[str, ConverterSetpoint]) -> dict[str, ReportedSettings]:
        ways = set(ReportedSettings.model_fields)
        return {
            n: ReportedSettings(**own.model_dump(include=ways)) for n, own in converters.items()
        }

    state, sources = measurement.state, setpoints.renewables
    generators = {
        name: state.generators.get(name, GeneratorState()).model_copy(
            update={"units_on": group.units_on, "output_mw": group.output_mw}
        )
        for name, group in setpoints.generators.items()
    }
    return Measurement(
        at=measurement.at,
        import_mw=setpoints.import_mw,
        load_mw=each("loads", "served_mw"),
        renewable_mw={name: own.output_mw + own.curtailed_mw for name, own in sources.items()},
        state=state.model_copy(update={"generators": generators}),
        battery_mw=each("batteries", "power_mw"),
        station_mw=each("stations", "power_mw"),
        curtailed_mw=each("renewables", "curtailed_mw"),
        shed_mw=each("loads", "shed_mw"),
        armed_mw=each("loads", "armed_mw"),
        reactive_mvar=each("generators", "reactive_mvar"),
        battery_settings=settings(setpoints.batteries),
        station_settings=settings(setpoints.stations),
    )
