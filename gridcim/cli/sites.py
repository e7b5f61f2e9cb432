"""The commands that write one site's series: site and extract."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridcim.cli import options
from gridcim.cli.reporting import printable
from gridcim.errors import InputError
from gridcim.site import Site

if TYPE_CHECKING:
    import pandas as pd

_DECIMALS = {"cloud_index": 4, "coverage": 3, "ghi_kwh_m2": 4, "dni_kwh_m2": 4, "dhi_kwh_m2": 4}

_step_and_out = options.together(
    click.option(
        "--step",
        default="1h",
        show_default=True,
        callback=lambda context, parameter, step: None if step == "scenes" else step,
        help="Such as 10min, 1h, 1D, 1MS or 1YS; or scenes, for their own instants.",
    ),
    click.option("--out", metavar="FILE.csv", required=True),
)


@click.command()
@click.argument("path", metavar="SERIES.csv")
@options.site_option()
@options.series
@click.option("--tz", metavar="ZONE", help="The zone of the series' times, if it does not say.")
@options.date_order
@options.period
@options.models
@options.config
@_step_and_out
def site(
    path: str,
    site: Site,
    satellite: str | None,
    column: str | None,
    tz: str | None,
    date_order: str | None,
    step: str | None,
    out: str,
    **flags: Any,
) -> None:
    """Turn one site's series of reflectance factors into irradiance."""
    from gridcim.pipeline.sites import as_table, estimate_site
    from gridcim.tables import read_series

    if satellite is None:
        raise InputError("Say which satellite saw the series, such as --satellite goes16.")
    check_target(out, path, *flags["clearsky"])
    settings = options.load_settings(**flags)
    series = read_series(path, column=column, tz=tz, date_order=date_order, site=site)
    write_series(as_table(estimate_site(series, site, satellite, settings, step)), out)


@click.command()
@click.argument("folder", metavar="DIR")
@options.site_option()
@_step_and_out
def extract(folder: str, site: Site, step: str | None, out: str) -> None:
    """Write the series of the cell that holds a site."""
    from gridcim.pipeline import sites
    from gridcim.pipeline.results import open_run

    check_target(out)
    write_series(sites.extract(open_run(folder), site, step), out)


def check_target(out: str, *inputs: str) -> None:
    """Refuse an output file that is a folder or one of the inputs."""
    target = Path(out)
    if target.is_dir():
        raise InputError(f"{out} is a folder. Give --out a file name.")
    if target.exists() and any(Path(name).exists() and target.samefile(name) for name in inputs):
        raise InputError(f"{out} is also an input. Give --out another name.")


def write_file(out: str, content: bytes) -> None:
    """Write a result so that an earlier file survives a failure. ``-`` is standard output."""
    from gridcim.filesystems import normalise
    from gridcim.store.folder import Location

    if out in ("-", "/dev/stdout"):
        click.echo(content, nl=False)
    elif Path(out).exists() and not Path(out).is_file():  # a pipe or a device cannot be replaced
        Path(out).write_bytes(content)
    else:
        Location(normalise(Path(out).resolve() if Path(out).is_symlink() else out)).write(content)


def write_series(table: "pd.DataFrame", out: str) -> None:
    """Write a site CSV: ISO 8601 times with an offset, and an empty field for what is missing."""
    table = table.reset_index()
    for name, values in table.items():
        if values.dtype.kind == "M":
            precision = "milliseconds" if (values.dt.microsecond != 0).any() else "seconds"
            table[name] = [time.isoformat(timespec=precision) for time in values]
        elif values.dtype.kind == "f":
            table[name] = values.astype(float).round(_DECIMALS.get(str(name), 2))
    write_file(out, table.to_csv(index=False, lineterminator="\n").encode())
    if out not in ("-", "/dev/stdout"):
        known = int(table[table.columns[1]].notna().sum())
        click.echo(printable(f"Wrote {out}: {len(table):,} rows, {known:,} with values."))
