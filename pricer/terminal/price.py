"""Runs a request behind a progress bar, and turns the outcome into output and an exit code."""

from pathlib import Path
from typing import IO

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pricer.terminal.export import book_csv, save
from pricer.terminal.outcomes import FAILURES, INTERRUPTED, SUCCEEDED, explain
from pricer.terminal.sources import InProcess, Remote, Source
from pricing.limits import MAX_BODY_BYTES
from pricing.result import Result
from pricing.showing.tables import interval


def price_file(
    file: IO[bytes], *, as_json: bool, csv: Path | None, url: str | None, api_key: str | None, workers: int | None
) -> int:
    body = file.read(MAX_BODY_BYTES + 1)  # One byte over is enough to be refused.
    try:
        source = InProcess(body, workers) if url is None else Remote(body, url, api_key)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    try:
        try:
            result, exit_code = _follow(source), SUCCEEDED
        except KeyboardInterrupt:
            result, exit_code = source.cancel(), INTERRUPTED
    except FAILURES as failure:
        return explain(failure, "Pricing")
    if result is None:
        click.echo("Interrupted before the first estimate.", err=True)
        return exit_code
    if csv != Path("-"):
        click.echo(result.model_dump_json(indent=2).encode() if as_json else str(result))
    if csv:
        save(book_csv(result), csv)
    return exit_code


def _follow(source: Source) -> Result | None:
    console = Console(stderr=True)
    columns = (
        BarColumn(24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[stage]:<10}"),
        TextColumn("{task.description}", markup=False),
    )
    latest = None
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("waiting for the first estimate", total=None, stage="")
        for progress, latest in source.estimates(lambda stage: bar.update(task, stage=stage)):
            bar.update(task, total=1, completed=progress, description=interval(latest), stage="simulating")
    return latest
