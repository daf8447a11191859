"""The speed targets, side by side in one run: python -m benchmarks [PART ...]

Prints Markdown, and exits with 1 if a target is missed. Run nothing else meanwhile.
"""

import sys

import click

from benchmarks import paper_targets, site_targets
from benchmarks.runner import BEFORE, Runner

PARTS = {
    part.__name__.replace("_", "-"): part for part in (*paper_targets.PARTS, *site_targets.PARTS)
}
_VERDICTS = {True: "met", False: "**missed**", None: "**not run**"}


def _words(text: str) -> tuple[str, ...]:
    return tuple(filter(None, text.split(",")))


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, _words(text)))


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--only",
    type=_words,
    default="",
    metavar="NAME,...",
    help="Only the requests with these names or first words, such as town-1,campus,depot.",
)
@click.option(
    "--seeds",
    type=_numbers,
    default="",
    metavar="N,...",
    help="In place of the ten sites, make one of each kind from each of these seeds.",
)
@click.option(
    "--yardstick",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Take this as plain's time on the weekday, and do not measure it.",
)
@click.option("--before", default=BEFORE, show_default=True, help="The commit for no-slower.")
def main(
    parts: tuple[str, ...],
    only: tuple[str, ...],
    seeds: tuple[int, ...],
    yardstick: float | None,
    before: str,
) -> None:
    print(
        "| Request | Method | Time | Peak memory | Cost | Proven gap |\n|---|---|--:|--:|--:|--:|"
    )
    runner = Runner(only, seeds, yardstick, before)
    targets = [target for name in parts or PARTS for target in PARTS[name](runner)]
    print("\n| Target | Measured | |\n|---|---|---|")
    for asked, said, met in targets:
        print(f"| {asked} | {said} | {_VERDICTS[met]} |")
    if unknown := sorted(set(only) - runner.matched):
        raise click.UsageError(f"--only: these parts have no request named {', '.join(unknown)}")
    sys.exit(1 if any(target.met is not None and not target.met for target in targets) else 0)


if __name__ == "__main__":
    main()
