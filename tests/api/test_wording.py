from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from volbench.api.wording import day


@pytest.mark.parametrize(
    "kind", [datetime.fromisoformat, pd.Timestamp, np.datetime64, lambda t: np.datetime64(t, "ns")]
)
@pytest.mark.parametrize("text", ["2020-03-16", "2020-03-16T09:30:00", "2020-03-16T00:00:00.250000"])
def test_a_date_is_written_as_the_options_take_it(kind, text):
    assert day(kind(text)) == text
