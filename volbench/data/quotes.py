"""The cells of the chosen series, as numbers."""

from dataclasses import dataclass

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import count, day, listing
from volbench.data.messages import option, quoted
from volbench.data.parsing import dates, numbers, vocabulary
from volbench.data.parsing.cells import Cells, Offer, Table, key, matches
from volbench.data.previous_close import previous_columns
from volbench.data.reading import Reading

_FIGURE = r"(?:\pL{3} |\PL{0,2})\d[\d ]*[.,]\d[\d.,]* ?\D{0,5}"


@dataclass(frozen=True)
class Quotes:
    """The values of one series in one table, NaN at gaps, with the date and row of each."""

    name: str
    source: str
    dates: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    percent: bool
    # The heading says that these are prices.
    priced: bool
    # A column of the table gave the name.
    long: bool = False
    # The close that each value's return runs from, where the table has a column for it.
    previous: np.ndarray | None = None


def parse_quotes(table: Table, group: list[Offer], asked: set[str], reading: Reading) -> list[Quotes]:
    spec, source = reading.spec, table.source
    cells = Cells.joined([table.cells(offer.column, offer.positions) for offer in group])

    def others() -> Cells:
        head = np.arange(min(len(table.rows), 500))
        return Cells.joined([table.cells(at, head) for at in range(min(len(table.names), 100))])

    def row(at: int) -> int:
        return int(table.rows[np.concatenate([offer.positions for offer in group])[at]])

    mark = numbers.decimal_mark(cells, others, row, table, reading)
    earlier = previous_columns(table) if reading.selects else {}
    if table.separator or mark == ",":
        reading.fact(source, "decimal point" if mark == "." else "decimal comma")
    parsed = numbers.parse(cells, mark, spec.gaps)
    quotes, empty, wordy, coded, lettered = [], [], [], 0, 0
    shared, moments, rows, stop = None, table.dates, table.rows, 0
    for offer in group:
        start, stop = stop, stop + len(offer.positions)
        values, stray, percent = parsed.values[start:stop], parsed.stray[start:stop], parsed.percent[start:stop]
        if offer.positions is not shared:
            shared, moments, rows = offer.positions, table.dates[offer.positions], table.rows[offer.positions]
        if table.own_rows:
            rows = table.own_rows(offer.column)[offer.positions]
        word = key(table.names[offer.column])
        if not (spec.gaps or reading.money) and (codes := numbers.coded_gaps(values)).any():
            values[codes] = np.nan
            coded += int(codes.sum())
        if word in vocabulary.RETURNS + vocabulary.OTHER_RETURNS or (stray.any() and (values < 0).any()):
            codes = numbers.coded_returns(cells.take(np.arange(start, stop)), values)
            values[codes], stray[codes] = np.nan, False
            lettered += int(codes.sum())
        valued = ~np.isnan(values)
        if stray.any():
            # Figures that all carry a unit, as in 12.5 USD, are a series too.
            figures = valued.any() or matches(cells.text.take(start + np.flatnonzero(stray)[:50]), _FIGURE).all()
            if offer.name in asked or (figures and not dates.written(cells.text[start:stop][:1]).any()):
                at = int(stray.argmax())
                place = f"{source}, row {rows[at]}: {offer.name}"
                # Many different stray figures, such as "12.5 DR", are an unknown way of writing numbers, and not
                # markers of gaps.
                strays = cells.text.take(start + np.flatnonzero(stray)).unique()
                habit = not valued.any() or matches(strays, r".*\d.*").sum() > 3
                raise _stray(place, cells, start + at, habit, moments[at], mark, reading)
            wordy.append(offer.name)
        # In ragged data an asset that is not yet listed keeps its column. Otherwise the columns would depend on later
        # rows.
        elif not valued.any() and spec.missing != "ragged":
            empty.append(offer.name)
        elif percent.any() and (bare := valued & ~percent & (values != 0)).any():
            raise InputError(
                f"{source}, row {rows[bare.argmax()]}: {offer.name} has no percent sign here, but has one in row "
                f"{rows[percent.argmax()]}, so its unit is unclear. Write the whole column alike."
            )
        else:
            previous = None
            if offer.column in earlier:
                previous = numbers.parse(table.cells(earlier[offer.column], offer.positions), mark, spec.gaps).values
            priced, long = word in vocabulary.CLOSE, offer.named_in is not None
            quotes.append(
                Quotes(offer.name, source, moments, rows, values, bool(percent.any()), priced, long, previous)
            )
    if coded:
        reading.notice(source, f"took {count(coded, 'value')} such as -99.99 or -999 for gaps; see {option('gaps')}.")
    if lettered:
        reading.notice(source, f"took {count(lettered, 'code')} such as C or -66 among the returns for gaps.")
    reading.without_numbers += empty + wordy
    for names, reason in ((empty, "no values"), (wordy, "text, not numbers")):
        if names:
            reading.notice(source, f"left out {listing(names)}: {reason}.")
    return quotes


def _stray(
    place: str, cells: Cells, at: int, habit: bool, moment: np.datetime64, mark: str, reading: Reading
) -> InputError:
    """The error for cell `at`, which is no number. `habit` says that its series has many such cells."""
    spec, text, other = reading.spec, cells.string(at), "," if mark == "." else "."
    problem = f"{place} is {quoted(text)} on {day(moment)}"
    if not (misfits := numbers.parse(cells, other, spec.gaps).stray)[at]:
        instead = f", or set {option('decimal', other)}" if spec.decimal and not misfits.any() else ""
        return InputError(f"{problem}, which does not fit the decimal mark {mark!r}. Write all numbers alike{instead}.")
    if reading.money:  # A book has no gaps.
        return InputError(f"{problem}, which is not a finite number. Write what was held in figures, or 0.")
    if habit:
        leave = f", or leave the series out with {option('columns')}" if reading.selects else ""
        return InputError(f"{problem}, and more of its cells are like that. Write them as bare numbers{leave}.")
    days = [*spec.exclude_dates, day(moment)]
    leave = f", or leave the day out with {option('exclude_dates', days)}" if reading.selects else ""
    # Once gaps are declared, codes such as -99.99 are gaps only if they are declared too.
    values = numbers.parse(cells, mark, ()).values
    codes = [] if spec.gaps else [f"{code:g}" for code in numbers.CODES if (values == code).any()]
    return InputError(
        f"{problem}, which is not a finite number. Correct it, or declare it a gap with "
        f"{option('gaps', [*spec.gaps, *codes, text] if len(text) <= 50 else ...)}{leave}."
    )
