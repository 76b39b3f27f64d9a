"""One set of daily prices, stamped and laid out as many markets and vendors would."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.data.samples import log_returns, side_by_side

WEST = [
    *("America/Los_Angeles", "America/New_York", "America/Sao_Paulo", "UTC", "Europe/London", "Europe/Berlin"),
    *("Europe/Moscow", "Asia/Kolkata", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney", "Pacific/Auckland"),
]
CALENDARS = [
    *[("Mon Tue Wed Thu Fri", WEST)] * 5,
    ("Sun Mon Tue Wed Thu", ["Asia/Riyadh", "Asia/Jerusalem", "Asia/Dhaka"]),
    ("Sat Sun Mon Tue Wed", ["Asia/Riyadh", "Asia/Tehran"]),
    ("Mon Tue Wed Thu Fri Sat Sun", WEST),
]
TIMES = ["00:00:00", "00:00:00", "00:00:00", "09:30:00", "15:00:00", "16:00:00", "23:59:59"]
SPELLINGS = ["own zone", "own clock", "UTC", "UTC without zone", "unix", "New York", "Tokyo"]
LAYOUTS = ["files", "wide", "long", "own dates", "frame"]
VALUES = 100 * np.exp(np.random.default_rng(7).normal(0, 0.01, (150, 2)).cumsum(axis=0)).round(5)


@dataclass
class Stamped:
    about: tuple
    # Texts by file name, or a frame.
    data: dict | pd.DataFrame
    returns: pd.DataFrame


def spelled(stamps, spelling):
    if spelling in ("New York", "Tokyo"):
        return stamps.tz_convert("America/New_York" if spelling == "New York" else "Asia/Tokyo")
    utc = stamps.tz_convert("UTC")
    ways = {"own zone": stamps, "own clock": stamps.tz_localize(None), "UTC without zone": utc.tz_localize(None)}
    return pd.Index(utc.as_unit("s").asi8) if spelling == "unix" else ways.get(spelling, utc)


def random_stamps(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    (week, zones), spelling, layout, size = pick(CALENDARS), pick(SPELLINGS), pick(LAYOUTS), pick([40, 150])
    start = pd.Timestamp("2023-01-01") + pd.Timedelta(days=int(rng.integers(365)))
    prices = pd.DataFrame(VALUES[:size], pd.bdate_range(start, periods=size, freq="C", weekmask=week), ["A", "B"])
    prices = prices.mask(rng.random(prices.shape) < 0.03)
    series, clocks = {}, [(pick(zones), pick(TIMES)) for _ in prices]
    for name, (zone, time) in zip(prices, clocks, strict=True):
        own = prices[name].dropna()
        stamps = (own.index + pd.Timedelta(time)).tz_localize(zone, nonexistent="shift_forward", ambiguous=False)
        series[name] = own.set_axis(spelled(stamps, spelling)).rename_axis("date")
    if spelling == "own zone" and layout in ("wide", "frame"):
        series["B"] = series["B"].tz_convert(clocks[0][0])
    if layout == "files":
        data = {f"{name}.csv": own.rename("Close").to_csv() for name, own in series.items()}
    elif layout == "long":
        data = {
            "a.csv": "date,close,ticker\n"
            + "".join(own.to_frame().assign(ticker=name).to_csv(header=False) for name, own in series.items())
        }
    elif layout == "own dates":
        data = {
            "a.csv": side_by_side([own.rename(index=str).to_frame() for own in series.values()]).to_csv(index=False)
        }
    else:
        frame = pd.concat(series, axis=1, sort=True)
        data = frame if layout == "frame" else {"a.csv": frame.to_csv()}
    return Stamped((week, spelling, layout, size, clocks), data, log_returns(prices.dropna()))
