"""The options of a reading, and its account of what it did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar, get_args
from warnings import warn

from data_feeds.errors import ConfigError, DataError, DataWarning, abridge, require_choice, suggest

Unit = Literal["bp", "percent", "decimal"]
Layout = Literal["wide", "long", "across"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Duplicates = Literal["error", "first", "last"]

_Key = TypeVar("_Key")


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_table`."""

    unit: Unit | None = None
    columns: Sequence[str] | None = None
    rename: Mapping[str, str] | None = None
    values: str | Sequence[str] | None = None
    where: Mapping[str, str] | None = None
    sheet: str | int | None = None
    layout: Layout | None = None
    header: int | Sequence[int] | None = None
    skip_rows: Sequence[int] = ()
    date_column: str | int | None = None
    name_column: str | None = None
    date_order: DateOrder | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    duplicates: Duplicates = "error"
    check_unit: bool = True

    def __post_init__(self) -> None:
        for name, choices in (
            ("unit", Unit),
            ("layout", Layout),
            ("date_order", DateOrder),
            ("decimal", Literal[".", ","]),
        ):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), get_args(choices))
        require_choice("duplicates", self.duplicates, get_args(Duplicates))
        for name in ("columns", "values", "missing", "header", "skip_rows"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, (value,) if isinstance(value, str | int) else tuple(value))
        delimiter = {"tab": "\t", "\\t": "\t"}.get(self.delimiter or "", self.delimiter)
        if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '\r\n"'):
            raise ConfigError(f"delimiter must be one character, or 'tab', not {delimiter!r}.")
        object.__setattr__(self, "delimiter", delimiter)


@dataclass
class Account:
    """How a file was understood, for `backtester inspect`."""

    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """Guesses that the file could not confirm."""

    def warn(self, file: object) -> None:
        for text in self.warnings:
            warn(f"{file}: {text}", DataWarning, stacklevel=3)


def plain(label: object) -> str:
    """A label without case or stray spaces, for matching."""
    return " ".join(str(label).casefold().split())


def find_label(wanted: str, labels: Mapping[_Key, str], option: str) -> _Key:
    """The label that is `wanted`, in any case; failing that, the only one that has it as whole words."""
    for found in (
        [key for key, label in labels.items() if label == wanted],
        [key for key, label in labels.items() if plain(label) == plain(wanted)],
        [key for key, label in labels.items() if f" {plain(wanted)} " in f" {plain(label)} "],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise DataError(
                f"'{wanted}', in {option}, matches several: {abridge(labels[key] for key in found)}. Be exact."
            )
    raise DataError(f"'{wanted}', in {option}, is not there. {suggest(wanted, labels.values())}")
