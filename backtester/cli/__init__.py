"""The `backtester` command. Commands import what they need when they run, so that `--help` is quick."""

import io
import sys
import traceback
import warnings

import typer

from backtester.cli import authoring, files, pricing, runs, studies

app = typer.Typer(
    help="Event-driven backtests for credit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    runs.demo,
    authoring.new,
    authoring.list_strategies,
    runs.run,
    runs.report,
    runs.compare,
    studies.check,
    studies.sweep,
    studies.regimes,
    studies.frontier,
    files.inspect,
    pricing.price,
):
    app.command("list" if command is authoring.list_strategies else None)(command)


def _plain_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
) -> str:
    place = "" if category.__name__ == "DataWarning" else f" ({category.__name__} at {filename}:{lineno})"
    return f"Warning: {message}{place}\n"


def main() -> None:
    warnings.formatwarning = _plain_warning
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not end a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="backtester")
    except Exception as error:
        from backtester.errors import StrategyError
        from data_feeds import BacktesterError

        if not isinstance(error, BacktesterError):
            raise
        if isinstance(error, StrategyError) and error.__cause__:
            traceback.print_exception(error.__cause__)
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(1)
