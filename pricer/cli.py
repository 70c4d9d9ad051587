"""The `pricer` command. Each subcommand imports what it needs, so that `--help` is instant."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click

from pricer import needs

if TYPE_CHECKING:
    from workers.settings import Settings

_json = click.option("--json", "as_json", is_flag=True, help="Print only the result object.")
_url = click.option("--url", help="Send the request to the service at this address.")
_api_key = click.option("--api-key", envvar="PRICER_CLIENT_KEY", show_envvar=True, help="The key for that service.")
_host = click.option("--host", help="Address to listen on.  [default: 127.0.0.1]")
_port = click.option("--port", type=int, help="Port to listen on; 0 picks a free one.  [default: 8000]")
_workers = click.option("--workers", type=int, help="Worker processes.  [default: one per core]")


def _csv(description: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    path = click.Path(dir_okay=False, writable=True, allow_dash=True, path_type=Path)
    return click.option("--csv", type=path, help=description)


def _check_csv(csv: Path | None, *, as_json: bool) -> None:
    if as_json and csv == Path("-"):
        raise click.UsageError("--json and --csv - would both print; give --csv a file.")
    if csv and not csv.parent.is_dir():
        raise click.BadParameter(f"there is no folder {click.format_filename(csv.parent)!r}.", param_hint="--csv")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="unbiased-pricer")
def main() -> None:
    """Unbiased Monte Carlo option pricing.

    The service reads PRICER_* environment variables; a flag overrides its variable.
    """
    # Output that is piped on Windows has a code page, which lacks most characters that a reference may hold.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command()
@click.argument("file", type=click.File("rb"))
@_json
@_url
@_api_key
@click.option("--workers", type=click.IntRange(1, 1024), help="Threads, without --url.  [default: one per core]")
@_csv("Write a row for each line of the book to this file; - prints only that.")
def price(
    file: IO[bytes], as_json: bool, url: str | None, api_key: str | None, workers: int | None, csv: Path | None
) -> None:
    """Price the JSON request in FILE (- for standard input).

    Needs no server. Ctrl-C prints the estimate so far.
    """
    if url is not None and workers is not None:
        raise click.UsageError("--workers has no effect with --url: the service has its own workers.")
    _check_csv(csv, as_json=as_json)
    from pricer.terminal.price import price_file

    sys.exit(price_file(file, as_json=as_json, csv=csv, url=url, api_key=api_key, workers=workers))


@main.command()
@click.argument("file", type=click.File("rb"))
@_json
@_url
@_api_key
@_csv("Write a row for each quote, with its fit or why it was left out, to this file; - prints only that.")
@click.option("--print-request", is_flag=True, help="Fit nothing, and print the request, quotes and all, as JSON.")
@click.option("--prices", is_flag=True, help="For CSV: read the prices, even if there are volatilities.")
@click.option(
    "--exercise",
    type=click.Choice(["european", "american"], case_sensitive=False),
    help="For CSV of prices.  [default: european]",
)
@click.option("--spot", help="For CSV: the asset's price today.")
@click.option("--rate", help="For CSV: continuously compounded, as 0.03 or 3%.")
@click.option("--dividend-yield", help="For CSV.  [default: what prices imply, or else 0]")
@click.option("--valuation-date", help="For CSV whose expiries are dates.")
@click.option("--day-count", help="For CSV.  [default: ACT/365F]")
@click.option("--calendar", help="For CSV whose expiries are trading days: an exchange's code, such as XNYS.")
@click.option(
    "--market", type=click.File("rb"), help="For CSV: a JSON request with no volatility, for curves or dividends."
)
@click.option("--smoothness", help="For CSV: lower fits closer.  [default: 1]")
@click.option("--volatility-unit", type=click.Choice(["decimal", "percent"]), help="For CSV that leaves it unclear.")
def calibrate(file: IO[bytes], **options: Any) -> None:
    """Fit local volatility to the quotes in FILE (- for standard input).

    FILE is a JSON request, or CSV: a listed chain as it was downloaded, a matrix of expiries by strikes, or columns
    named expiry, strike and volatility.
    """
    _check_csv(options["csv"], as_json=options["as_json"])
    from pricer.terminal.calibrate import calibrate_file

    sys.exit(calibrate_file(file, **options))


@main.command()
@_host
@_port
@_workers
@click.option("--data-dir", metavar="FOLDER", help="Where the embedded Redis keeps jobs.  [default: user data folder]")
def serve(**flags: Any) -> None:
    """Run the whole service on this machine.

    Starts the API, the workers and, unless PRICER_REDIS_URL is set, an embedded Redis.
    """
    with _configured("serve", flags) as settings:
        if settings.redis_url is None:
            needs.check_embedded_redis()
        from app.serve.service import serve

        serve(settings)


@main.command()
@_host
@_port
@click.option("--socket-fd", type=int, hidden=True, help="A listening socket inherited from `pricer serve`.")
def api(socket_fd: int | None, **flags: Any) -> None:
    """Run the API alone, on the Redis at PRICER_REDIS_URL."""
    with _configured("api", flags) as settings:
        import socket

        from app.listener import listen

        settings.required_redis_url()
        listener = listen(settings) if socket_fd is None else socket.socket(fileno=socket_fd)
        from app.api.server import run_api

        run_api(settings, listener)


@main.command()
@_workers
def worker(**flags: Any) -> None:
    """Run a pool of workers, on the Redis at PRICER_REDIS_URL."""
    with _configured("worker", flags) as settings:
        settings.required_redis_url()
        from workers.worker import run_worker

        run_worker(settings)


@main.command()
def check_worker() -> None:
    """Exit with 0 if a worker on this machine is consuming."""
    with _configured("worker", {}) as settings:
        from workers.heartbeat import beats_on_this_machine

        if not beats_on_this_machine(settings.joining_serve().required_redis_url()):
            raise click.ClickException("no worker on this machine is consuming, or Redis is unreachable")


@contextmanager
def _configured(part: str, flags: dict[str, Any]) -> Iterator["Settings"]:
    """Load the settings and set up logging. An unusable setting ends the command with a plain message."""
    needs.check_service()
    from workers.logs import configure_logging, warn_of_unknown_variables
    from workers.settings import SettingsError, load_settings

    try:
        settings = load_settings(**flags)
        configure_logging(settings, part)
        warn_of_unknown_variables()
        yield settings
    except SettingsError as error:
        raise click.ClickException(str(error)) from None
