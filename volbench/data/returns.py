"""From series with gaps to returns: calendar, gaps, then differences."""

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import LONGEST_HOLE
from volbench.api.wording import count, day, listing
from volbench.data.frequency import per_period
from volbench.data.gaps import final_zeros, has_return, presence
from volbench.data.messages import option
from volbench.data.panel import Panel, resolve
from volbench.data.prices_or_returns import HIGHEST_YIELD, like_yields, verdict
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec, whole_of


def on_calendar(panel: Panel, reading: Reading) -> pd.DataFrame:
    """The chosen series, on the dates on which something is quoted and the `calendar` is open."""
    frame = panel.frame
    quoted = ~np.isnan(frame.to_numpy()).all(axis=1)
    if not quoted.all():
        reading.notice(panel.source, f"skipped {count(int((~quoted).sum()), 'date')} on which nothing is quoted.")
        frame = frame[quoted]
    frame = open_days(panel, frame, reading)
    return frame if panel.used is None else frame[panel.used]


def open_days(panel: Panel, frame: pd.DataFrame, reading: Reading, *, zero_is_gap: bool = False) -> pd.DataFrame:
    """The rows of `frame` on which some series of the calendar has a value."""
    if not reading.spec.calendar:
        return frame
    calendar = resolve(reading.spec.calendar, panel.frame.columns.tolist(), "calendar column", panel.source)
    values = panel.frame.loc[frame.index, list(dict.fromkeys(calendar))]
    is_open = (values.mask(values == 0) if zero_is_gap else values).notna().any(axis=1)
    if closed := int((~is_open).sum()):
        reading.notice(panel.source, f"left out {count(closed, 'date')} outside the calendar of {listing(calendar)}.")
    return frame[is_open]


def to_returns(
    panel: Panel, frame: pd.DataFrame, kind: str, reading: Reading
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The returns and, if gaps were filled, a mask of the returns that were filled in."""
    spec = reading.spec
    names = frame.columns.tolist()
    chosen = resolve(spec.invert, list(panel.frame), "column to invert", panel.source)
    inverted, differenced = np.array([name in chosen for name in names]), np.array(spec.differenced(names))
    if (both := inverted & differenced).any():
        raise InputError(f"{panel.source}: {names[both.argmax()]} is in both invert and differences. Choose one.")
    if spec.missing == "ragged":
        frame = _quoted_dates(panel, frame, kind, reading)
    if kind == "prices":
        ruined = final_zeros(frame) & ~inverted & (spec.missing == "ragged") & (spec.returns == "simple")
        _refuse_non_positive(panel, frame.mask(ruined).loc[:, ~differenced], spec)
    frame = quoted = per_period(frame, kind, panel.source, reading)
    ragged = spec.missing == "ragged" and bool(frame.isna().any(axis=None))
    if not ragged:
        frame = _without_gaps(frame, kind, panel.source, reading)
    values = (frame.ffill() if ragged and kind == "prices" else frame).to_numpy()
    whole = whole_of(spec.unit)
    if kind == "prices":
        changes = np.diff(values, axis=0)
        with np.errstate(all="ignore"):  # Differenced series and prices of 0 would raise warnings.
            if spec.returns == "simple":
                # The simple return of 1 / price is minus the change divided by the later price.
                relative = whole * changes / np.where(inverted, values[1:], values[:-1])
                relative[values[1:] == 0] = -whole
            else:
                relative = whole * np.diff(np.log(values), axis=0)
        values = np.where(differenced, changes, relative)
    elif inverted.any() and spec.returns == "simple" and spec.unit:
        values = np.where(inverted, values / (1 + values / whole), values)
    elif inverted.any() and spec.returns != "log":
        reading.notice(panel.source, "invert changes the sign of returns, which is exact for log returns only.")
    # Adding zero turns the -0.0 of an inverted, unchanged price into 0.0.
    values = values * np.where(inverted, -spec.scale, spec.scale)
    values += 0.0
    returns = pd.DataFrame(values, index=frame.index[len(frame) - len(values) :], columns=frame.columns, copy=False)
    if ragged and kind == "prices":
        returns = returns.where(has_return(frame.notna().to_numpy())[1:]).dropna(how="all")
    if returns.isna().all(axis=None):
        raise InputError(
            f"{panel.source}: no series has two prices with at most {LONGEST_HOLE} rows between them, so there is no "
            "return. Supply more prices."
        )
    return returns, quoted.isna().loc[returns.index] if spec.missing == "fill" else None


def share_prices(panel: Panel, frame: pd.DataFrame, spec: DataSpec) -> pd.DataFrame:
    """What one unit of each series was quoted at: `frame` without the adjustments by previous closes, and inverted."""
    if panel.factors is not None:
        frame = frame / panel.factors.reindex_like(frame).bfill()
    inverted = frame.columns.intersection(resolve(spec.invert, list(panel.frame), "column to invert", panel.source))
    return frame.assign(**{name: 1 / frame[name] for name in inverted}) if len(inverted) else frame


def comings_and_goings(returns: pd.DataFrame) -> str:
    """The notice that counts the late starts, early ends and gaps of ragged returns."""
    found = presence(returns)
    late, early = int((found["first"] > returns.index[0]).sum()), int((found["last"] < returns.index[-1]).sum())
    holes, breaks = int(found["holes"].sum()), int(found["breaks"].sum())
    never = found.index[found["values"] == 0]
    return (
        f"of {len(found):,} series, {late:,} start{'s' * (late == 1)} late and {early:,} end{'s' * (early == 1)} "
        f"early; {count(holes, 'hole')} of up to {LONGEST_HOLE} rows and {count(breaks, 'longer gap')}."
        + (f" No return at all: {listing(never)}." if len(never) else "")
    )


def _quoted_dates(panel: Panel, frame: pd.DataFrame, kind: str, reading: Reading) -> pd.DataFrame:
    """The dates on which some asset has a value. A price of zero is how vendors write that there is none."""
    spec, zero = reading.spec, (frame == 0) & ~np.array(reading.spec.differenced(frame.columns)) & (kind == "prices")
    if spec.zero_price == "worthless":
        zero &= ~final_zeros(frame)
    if zero.any(axis=None):
        which = (f"{name} from {day(zero[name].idxmax())}" for name in frame.columns[zero.any()])
        reading.notice(
            panel.source, f"took {count(int(zero.sum().sum()), 'price')} of 0 for no price ({listing(which, 4)})."
        )
        frame = frame.mask(zero)
    if empty := int(frame.isna().all(axis=1).sum()):
        reading.notice(panel.source, f"skipped {count(empty, 'date')} on which none of the chosen series has a value.")
    # If no date would be left, the refusal comes with the returns.
    return frame.dropna(how="all") if 0 < empty < len(frame) else frame


def _refuse_non_positive(panel: Panel, frame: pd.DataFrame, spec: DataSpec) -> None:
    wrong = frame.to_numpy() <= 0
    if not wrong.any():
        return
    row, column = np.argwhere(wrong)[0]
    name, moment, value = frame.columns[column], frame.index[row], frame.iat[row, column]
    days = [day(moment) for moment in frame.index[wrong.any(axis=1)]]
    # A price that never recovers from zero marks the end of a listing, and is no gap.
    ended = row > 1 and len(frame) - row > 5 and not (frame[name].iloc[row:] > 0).any()
    if verdict(frame[name].to_numpy()) == "returns":
        remedy = f"The values look like returns: set {option('kind', 'returns')}."
        if any(verdict(values) == "prices" for values in frame.to_numpy().T):
            remedy = f"The values look like returns, and others like prices: choose one kind with {option('columns')}."
    elif (frame[name] < 0).sum() > 1 and frame[name].abs().max() < HIGHEST_YIELD:
        levels = [*(spec.differences if isinstance(spec.differences, tuple) else ()), *like_yields(frame)]
        remedy = f"For yields or spreads, take the changes with {option('differences', levels or [name])}."
    elif value == 0 and spec.zero_price == "worthless":
        remedy = f"A total loss needs {option('missing', 'ragged')} and {option('returns', 'simple')}, without invert."
    elif ended:
        end = option("end", day(frame.index[row - 1]))
        remedy = f"It has none after that: set {end}, or choose other {option('columns')}."
        if not (frame[name] < 0).any():
            remedy += (
                f" With {option('missing', 'ragged')} it leaves on that day, and the others go on; then say what 0 "
                f"means, with {option('zero_price', 'worthless')} or {option('zero_price', 'missing')}."
            )
    elif len(days) <= 5:
        excluded = option("exclude_dates", [*spec.exclude_dates, *days])
        remedy = f"Leave the day{'s' * (len(days) > 1)} out with {excluded}, or supply returns."
    else:
        remedy = f"There are {len(days):,} such dates: choose other {option('columns')}, or supply returns."
    if value == 0 and not ended:
        remedy += f" If 0 stands for a gap, set {option('gaps', [*spec.gaps, '0'])}."
    raise InputError(
        f"{panel.place(name, moment)}: {name} is {value:.12g} on {day(moment)}, and a "
        f"{spec.returns or 'log'} return needs a positive price. {remedy}"
    )


def _without_gaps(frame: pd.DataFrame, kind: str, source: str, reading: Reading) -> pd.DataFrame:
    whole = frame
    if len(frame) >= 2 and not np.isnan(frame.to_numpy()).any():
        return frame
    if reading.spec.missing == "fill":
        gaps = frame.isna()
        # A price that is carried forward has a return of zero.
        frame = frame.ffill() if kind == "prices" else frame.mask(gaps & (~gaps).cummax(), 0.0)
        filled = gaps[frame.notna().all(axis=1)].sum()
        if filled.any():
            how = "the last price" if kind == "prices" else "a return of zero"
            reading.notice(
                source,
                f"filled {count(int(filled.sum()), 'gap')} with {how}, most in {filled.idxmax()} ({filled.max():,}).",
            )
    gaps = frame.isna()
    lost, cost = gaps.any(axis=1), gaps.sum()
    needed = 2 if kind == "prices" else 1
    if len(frame) - lost.sum() < needed:
        if not lost.any():
            raise InputError(f"{source}: only one date has prices, and a return needs two.")
        spans = (
            f"{name} {day(whole[name].first_valid_index())} to {day(whole[name].last_valid_index())}"
            if whole[name].notna().any()
            else f"{name} never"
            for name in cost.sort_values(ascending=False, kind="stable").index[:4]
        )
        fill = f", or set {option('missing', 'fill')}"
        if not _filling_helps(gaps):
            fill = f". In a backtest, {option('missing', 'ragged')} lets them enter and leave"
        raise InputError(
            f"{source}: too few dates have a value of every series ({'; '.join(spans)}). Choose series that share "
            f"their dates with {option('columns')}{fill}."
        )
    if lost.any():
        why = "before every series has begun" if reading.spec.missing == "fill" else "with a gap"
        reading.notice(
            source,
            f"dropped {int(lost.sum()):,} of {count(len(frame), 'date')} {why}; {cost.idxmax()} cost the most "
            f"({cost.max():,}).{_way_to_keep(frame, cost.idxmax())}",
        )
    if kind == "returns" and lost.any():
        return _carried(frame, lost.to_numpy(), reading.spec)
    return frame[~lost] if lost.any() else frame


def _carried(returns: pd.DataFrame, lost: np.ndarray, spec: DataSpec) -> pd.DataFrame:
    """The rows that are not `lost`, each including the returns of the lost rows just before it."""
    kept, values = np.flatnonzero(~lost), np.nan_to_num(returns.to_numpy())
    found, whole = values[kept], whole_of(spec.unit)
    for at in np.flatnonzero(np.diff(kept) > 1) + 1:
        moves = values[kept[at - 1] + 1 : kept[at] + 1]
        compound = spec.returns == "simple" and spec.unit
        found[at] = whole * (np.prod(1 + moves / whole, axis=0) - 1) if compound else moves.sum(axis=0)
    return pd.DataFrame(found, returns.index[kept], returns.columns)


def _filling_helps(gaps: pd.DataFrame) -> bool:
    """Whether the gaps are occasional holidays, so that filling them is good advice.

    Filling cannot reach before a listing, and after a delisting it would invent days without risk.
    """
    missing = gaps.to_numpy()
    begun, tail = missing[missing.argmin(axis=0).max() :], missing[::-1].argmin(axis=0).max()
    return bool(len(begun) > 2 and begun.any() and tail <= 5 and begun.mean(axis=0).max() <= 0.25)


def _way_to_keep(frame: pd.DataFrame, costliest: str) -> str:
    series = frame[costliest]
    first, last = series.first_valid_index(), series.last_valid_index()
    inside = series[first:last].isna().sum()
    if series.isna().sum() - inside <= max(inside, 5):
        return f" {option('missing', 'fill')} fills gaps instead." if _filling_helps(frame.isna()) else ""
    return (
        f" It runs from {day(first)} to {day(last)}. To keep the other dates, leave it out with "
        f"{option('exclude_columns')}, or let assets enter and leave a backtest with {option('missing', 'ragged')}."
    )
