"""`volbench init`."""

import json
from pathlib import Path

import click

from volbench.api.errors import InputError, printable
from volbench.cli.options import UserPath

_TEMPLATE = """\
# Run this campaign with: volbench run {file}
# Run it again after any change: only what is new is computed. Paths are relative to this file.
name = {name}
# plugins = ["mine.py"]           # your own models and evaluators; see `volbench plugins new`

[data]                            # or several [[data]] tables, each with a name
path = "prices.csv"               # or a list of files, joined on date
# kind = "prices"                 # or "returns"; inferred when obvious
# columns = ["SP500", "WTI"]      # by default all
# start = 2005-01-01
# end = 2018-12-31

# [inputs.rc]                     # a second input, for models such as har-drd
# path = "rcov.csv"
# kind = "covariance"             # or "series", "ohlc", "intraday"

# [periods]                       # sub-samples, in each of which the models are ranked too
# crisis = "2008-09:2009-03"

[backtest]
scheme = "rolling"                # or "expanding", "in-sample"
window = 1000                     # returns in each fit
refit_every = 20                  # days between fits
mean = "constant"                 # or "zero", "ar(1)", "var(4)", "arma(1,1)"
# first_forecast = 2013-11-25
# standard_errors = true

[[models]]                        # `volbench plugins list` shows the models and their options
name = "ewma"

[[models]]
name = "dcc"
sweep = {{ shocks = ["normal", "t"] }}   # one run for each value

[[models]]
name = "bekk"
structure = "diagonal"
label = "bekk-diagonal"

[portfolios]
equal = "equal"
# minvar = "min-variance"
# mix = {{ SP500 = 1.3, WTI = -0.3 }}

[evaluation]
levels = [0.01, 0.05]             # tail probabilities: 0.01 is 99% VaR
# horizons = [1, 10]              # days ahead
# evaluators = ["kupiec-pof", "tick"]    # by default all
"""


@click.command("init")
@click.argument("file", type=UserPath(), default="campaign.toml")
def command(file: Path) -> None:
    """Write a commented campaign file to start from.

    FILE is campaign.toml by default. An existing file is never replaced.
    """
    if file.suffix.lower() != ".toml":
        raise InputError(
            f"{file}: a campaign file's name ends in .toml. Try: volbench init {file.stem or 'campaign'}.toml"
        )
    shown = json.dumps(file.name, ensure_ascii=False)
    text = _TEMPLATE.format(file=shown if " " in shown else shown[1:-1], name=json.dumps(file.stem, ensure_ascii=False))
    try:
        with file.open("x", encoding="utf-8", errors="replace") as target:
            target.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists already, and was left as it is. Give another name.") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Choose another place.") from None
    click.echo(printable(f"Wrote {file}. Set its path to your data, then: volbench run {file}"), err=True)
