"""`gridballast ocpp`."""

from collections.abc import Callable
from typing import get_args

import click

from gridballast.cli.files import options
from gridballast.cli.plans import find_plan, read_request, takes_a_plan
from gridballast.formats.faults import validated
from gridballast.formats.ocpp.records import OcppNumbering, OcppVersion
from gridballast.operation.dates import LocalDay


def _numbering_option(name: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    field = OcppNumbering.model_fields[name]
    flag = "--" + name.replace("_", "-")
    return click.option(
        flag, type=int, default=field.default, show_default=True, help=field.description
    )


numbering_options = options(*map(_numbering_option, OcppNumbering.model_fields))


@click.command()
@takes_a_plan
@click.option(
    "--version", required=True, type=click.Choice(get_args(OcppVersion)), help="The chargers' OCPP."
)
@click.option("--station", help="Its id. Without it, all stations.")
@click.option("--scenario", help="If each has its own plan. Without it, the likeliest.")
@numbering_options
def ocpp(
    file: str,
    result_file: str | None,
    date: LocalDay | None,
    as_json: bool,
    version: OcppVersion,
    station: str | None,
    scenario: str | None,
    **numbers: int | None,
) -> None:
    """Print a plan as OCPP charging profiles, in JSON. Without --json, caveats go to stderr too."""
    from gridballast.formats.ocpp.profiles import check_ocpp_choice, ocpp_profiles

    numbering = validated(OcppNumbering, numbers)
    request = read_request(file, date)
    check_ocpp_choice(request, station, scenario, numbering)
    plan = find_plan(request, result_file)
    profiles = ocpp_profiles(
        request, plan, version, station=station, scenario=scenario, numbering=numbering
    )
    click.echo(profiles.model_dump_json(indent=2))
    for name, one in () if as_json else profiles.stations.items():
        for caveats in (one.caveats, one.operating_caveats):
            for caveat in caveats:
                click.echo(f"{name}: {caveat.message}", err=True)
