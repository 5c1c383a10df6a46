"""`opcua-bridge check`: the mistakes in a site, and what its lines can carry."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_bridge.cli.messages import BAD_INPUT, print_json
from opcua_bridge.cli.options import AsJson
from opcua_bridge.cli.terminal import progress_bar
from opcua_bridge.commissioning.identify import recognisable
from opcua_bridge.commissioning.live import LineTrial, try_site
from opcua_bridge.commissioning.report import Report
from opcua_bridge.files.problems import InputError, Problem, printable
from opcua_bridge.files.yaml_tree import read_yaml
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.nodeset.load import load_model
from opcua_bridge.site.load import load_site


def check(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file, or a nodeset by itself.")],
    live: Annotated[
        bool, typer.Option("--live", help="Also try each device, by reading only, and say what to change.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Report every mistake in a site and its nodesets, and predict each line's load."""
    try:
        report = _of_nodeset(site, live) if _is_nodeset(site) else _of_site(site, live)
    except InputError as error:
        report = Report(errors=error.problems)
    if as_json:
        print_json(report.as_json())
    else:
        for line in report.as_text():
            print(line, flush=True)
        for warning in report.warnings:
            typer.echo(Problem(warning.place, f"warning: {warning.message}"), err=True)
        for problem in report.errors:
            typer.echo(problem, err=True)
        if not report.errors:
            print(printable(f"{site} is OK."))
    raise typer.Exit(BAD_INPUT if report.errors else 0)


def _is_nodeset(path: Path) -> bool:
    keys = set(map(str.lower, read_yaml(path)))
    return "lines" not in keys and not keys.isdisjoint(("model", "variables"))


def _of_nodeset(path: Path, live: bool) -> Report:
    if live:
        raise InputError.at(path, 0, "is a nodeset; `--live` needs a site file that says where the device is")
    model = load_model(path)
    return Report(warnings=list(model.warnings), model=model)


def _of_site(path: Path, live: bool) -> Report:
    site = load_site(path)
    trials: dict[str, LineTrial] = {}
    if live:
        with progress_bar() as bar:
            trials = try_site(site, recognisable(Catalogue(site.nodesets)), bar)
    return Report.of(site, trials)
