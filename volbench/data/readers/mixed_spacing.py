"""Tables lined up by hand, with tabs in some places and spaces in others."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.data.parsing.cells import TEXT, flags, matches

_DATA = r"\s*(?:\S+\s+)?[-+]?\d\S*\s.*\d.*"
# A figure, spaces and a number that is neither a time of day nor a group of thousands.
_RUN_TOGETHER = r"(?:^|\t) *[-+]?\d[-\d./,:]*(?: +[-+]| {2,}| (?:\d{1,2}|\d{4,})?[.,])[\d.,]*\d(?:\s|$)"


def with_tabs_alone(content: bytes) -> bytes | None:
    """The text with one tab between cells. None if it has that already, or if an empty cell could be lost."""
    if b"\t" not in content or not (b" " in content or b"\t\t" in content):
        return None
    lines = pc.split_pattern(pa.array([content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")]).cast(TEXT), "\n")
    lines = pc.ascii_rtrim_whitespace(lines.flatten())
    is_data = matches(lines, _DATA)
    if not is_data.any():
        return None
    data, first = lines.filter(is_data), int(is_data.argmax())
    tabs = pc.count_substring(data, "\t").to_numpy()
    head = next((line for line in reversed(lines[:first].to_pylist()) if line), "")
    regular = np.ptp(tabs) == 0 and tabs[0] > 0 and (not head or head.count("\t") == tabs[0])
    if regular and not flags(pc.match_substring_regex(data, _RUN_TOGETHER)).any():
        return None
    tabbed = pc.replace_substring_regex(pc.ascii_ltrim_whitespace(lines), r"[ \t]+", "\t")
    widths = pc.count_substring(tabbed.filter(is_data), "\t").to_numpy() + 1
    if np.ptp(widths):
        return None
    rows = tabbed.to_pylist()
    if head:
        # Names may hold single spaces, and the dates may have no name.
        ways = [re.split(cut, head.strip()) for cut in (r"\s*\t\s*| {2,}", r"\s+")]
        ways += [["", *names] for names in ways if head[0].isspace()]
        if (names := next((names for names in ways if len(names) == widths[0]), None)) is None:
            return None
        rows[max(at for at in range(first) if rows[at])] = "\t".join(names)
    return "\n".join(rows).encode()
