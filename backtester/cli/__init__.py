"""The `backtester` command. Commands import what they need when they run, so that `--help` is quick."""

import sys
import traceback

import typer

from backtester.cli import pricing, runs

app = typer.Typer(
    help="Event-driven backtests for credit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (runs.demo, runs.run, runs.report, runs.compare, pricing.price):
    app.command()(command)


def main() -> None:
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
