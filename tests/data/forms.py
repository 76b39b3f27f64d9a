"""Known prices, written with a random mix of the traits that vendors' files have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.data.samples import log_returns, side_by_side, trading, workbook

# The date, open, high, low, close, volume and change, and a code page that has their letters.
LANGUAGES = [
    ("Date,Open,High,Low,Close,Volume,Change", "cp1252"),
    ("Date,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME,CHG", "cp1252"),
    ("Trddt,Opnprc,Hiprc,Loprc,Clsprc,Dnshrtrd,Chg", "cp1252"),
    ("Tarih,İlk,Yüksek,Düşük,Şimdi,Hac.,Fark", "cp1254"),
    ("날짜,시가,고가,저가,종가,거래량,대비", "cp949"),
    ("日期,开盘价,最高价,最低价,收盘价,成交量,涨跌额", "gbk"),
    ("日付,始値,高値,安値,終値,出来高,前日比", "cp932"),
    ("Дата,Открытие,Максимум,Минимум,Закрытие,Объём,Изм.", "cp1251"),
    ("Nap,Nyitó,Legmagasabb,Legalacsonyabb,Záró,Forgalom,Változás", "cp1252"),
]
FIELDS = ["open", "high", "low", "close", "volume", "change"]
CHOICES = [
    ["open", "high", "low", "close", "volume"],
    ["close", "open", "high", "low", "volume", "change"],
    ["close", "high", "low", "open"],
    ["close", "volume"],
    ["close"],
]
LAYOUTS = ["wide", "one asset", "no header", "long", "stacked", "own dates", "sheets"]


@dataclass
class Form:
    layout: str
    content: bytes
    options: dict
    returns: pd.DataFrame


def random_form(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    layout, (words, code_page), fields = pick(LAYOUTS), pick(LANGUAGES), pick(CHOICES)
    date, *words = words.split(",")
    headings = dict(zip(FIELDS, words, strict=True))
    size, intraday = pick([35, 60, 400]), layout in ("wide", "one asset", "no header", "long") and rng.random() < 0.3
    index = pd.date_range("2021-03-15", periods=size, freq="h" if intraday else "B", name=date, unit="us")
    names = pick(
        [["AAA", "BBB", "CCC"], ["000901", "002415", "600999"]] if layout == "long" else [["AAA", "BBB", "CCC"]]
    )
    assets = {}
    for name in names[: 1 if layout in ("one asset", "no header") else rng.integers(2, 4)]:
        steps = rng.standard_t(5, size) * rng.uniform(0.003, 0.02)
        close = pd.Series(10 ** rng.uniform(0.5, 4) * np.exp(steps.cumsum()), index).round(4)
        assets[name] = trading(close[rng.random(size) > pick([0, 0.05])], rng)
    returns = log_returns(pd.DataFrame({name: table["close"] for name, table in assets.items()}).dropna())

    order, pattern = pick([1, -1]), pick(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%Y.%m.%d"])
    separator, mark = pick([(",", "."), (";", ","), ("\t", "."), (",", ",")])
    abridged = rng.random() < 0.3

    def written(table):
        table = table[::order].copy()
        if abridged and "volume" in table:
            table["volume"] = [f"{volume / 1000:.2f}K".replace(".", mark) for volume in table["volume"]]
        if intraday:
            table.insert(0, "Time", table.index.strftime("%H:%M" if layout == "no header" else clock))
        table.index = pd.Index(table.index.strftime(pattern), name=date)
        return table.rename(columns=headings)

    clock, above, options = pick(["%H:%M", "%H%M%S"]), [], {}
    parts = {name: written(table[fields]) for name, table in assets.items()}
    if layout == "sheets":
        sheets = {name: [[date, *part], *map(list, part.itertuples())] for name, part in parts.items()}
        # Under a lone heading that may be a name, the first sheet alone is a right result too.
        ask = rng.random() < 0.7 or (date == "Nap" and len(fields) < 4)
        return Form(layout, workbook(**sheets), {"sheet": list(sheets)} if ask else {}, returns)
    if layout == "wide":
        table = pd.DataFrame({name: table["close"] for name, table in assets.items()})
        extras = {"volume": assets["AAA"]["volume"], "no": 600519, "obs": 501 + np.arange(len(table))}
        table = written(table.assign(**{name: extra for name, extra in extras.items() if rng.random() < 0.4}))
        table = table.reset_index()
    elif layout == "long":
        table = pd.concat(parts, names=[pick(["Stkcd", "ticker", "code", "papier"])]).reset_index()
        if rng.random() < 0.4 and table.columns[0] == "Stkcd":
            table["ticker"] = table["Stkcd"].radd("T").mask(table.index < 9, "OLD")
    elif layout == "stacked":
        table = pd.concat({name: table[fields] for name, table in assets.items()}, axis=1, sort=True)[::order]
        above = ["", *(name if field == fields[0] else "" for name, field in table)]
        table = table.droplevel(0, axis=1).rename(columns=headings)
        table = table.set_axis(pd.Index(table.index.strftime(pattern), name=date)).reset_index()
    elif layout == "own dates":
        spacer = rng.random() < 0.5
        table = side_by_side(parts.values(), spacer)
        above = [cell for name in parts for cell in [name, *[""] * (len(fields) + spacer)]][: table.shape[1]]
        options = pick([{}, {"date_column": 1}])
    else:
        table = parts["AAA"].reset_index()

    def cell(value):
        return f"{value:.4f}".replace(".", mark) if isinstance(value, float) and value % 1 > 0 else value

    text = table.map(cell).map(lambda value: int(value) if isinstance(value, float) and value == value else value)
    text = text.to_csv(sep=separator, index=False, header=layout != "no header", float_format="%.0f")
    text = (separator.join(above) + "\n" if above else "") + text
    if layout != "no header" and rng.random() < 0.3:
        text = f"Price history\n\n{text}\nSource: an exchange\n"
    return Form(layout, text.encode(pick([code_page, "utf-8", "utf-8-sig", "utf-16"])), options, returns)
