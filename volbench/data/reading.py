"""The state of one read: its options, and what it has found out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data.doubt_policy import Doubt
from volbench.data.messages import option, options_of_book
from volbench.data.spec import DataSpec


class Reading:
    """Collects facts and notices during a read.

    Facts say how a file was read, and only `describe` shows them. Notices say what was inferred or left out, and every
    command shows them.
    """

    def __init__(self, spec: DataSpec, selects: bool = True, money: bool = False, keeps_times: bool = False) -> None:
        self.spec = spec
        # False if the caller takes only the options of `FileFormat`. Messages then recommend no other option.
        self.selects = selects
        # True for a book of positions. A misread amount would not stand out, so nothing ambiguous is guessed.
        self.money = money
        # True for a table that goes with intraday data, though it may have one row a day.
        self.keeps_times = keeps_times
        # The columns that were left out because they are empty or hold text.
        self.without_numbers: list[str] = []
        # Doubts raised by columns that are not series, such as a previous close.
        self.doubts: list[Doubt] = []
        self._facts: dict[str, list[str]] = {}
        self._choices: list[str] = []
        self._guesses: dict[str, None] = {}
        self._notices: dict[str, list[str]] = {}

    def fact(self, source: str, text: str) -> None:
        self._facts.setdefault(source, []).append(text)

    def choice(self, source: str, taken: Sequence[str], passed: Sequence[str]) -> None:
        """Record which of a table's columns became series, and which did not."""
        self._choices.append(
            f"{source}: took {listing(taken, 12) or 'nothing'}; passed over {listing(passed, 12) or 'nothing'}."
        )

    def guessed_encoding(self, source: str, encoding: str) -> None:
        text = f"not UTF-8, so read as {encoding}. If headings or names look wrong, set {option('encoding')}."
        self.notice(source, text)
        self._guesses[f"{source}: {text}"] = None

    @contextmanager
    def advising(self) -> Iterator[None]:
        """Adapt an `InputError`: mention a guessed encoding, and for a book name options instead of flags."""
        try:
            yield
        except InputError as error:
            lines = (*error.args, *list(self._guesses)[:1])
            error.args = tuple(map(options_of_book, lines)) if self.money else lines
            raise

    def log(self, reworded: Callable[[str], str] = str) -> None:
        for notice in self.notices:
            logging.getLogger("volbench").warning("%s", reworded(notice))

    def notice(self, source: str, text: str) -> None:
        self._notices.setdefault(text, []).append(source)

    @property
    def remarks(self) -> list[tuple[str, str]]:
        """The notices as they were given to `notice`."""
        return [(source, text) for text, sources in self._notices.items() for source in sources]

    @property
    def facts(self) -> tuple[str, ...]:
        return (*(f"{source}: {'; '.join(texts)}." for source, texts in self._facts.items()), *self._choices)

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(f"{listing(dict.fromkeys(sources), 3)}: {text}" for text, sources in self._notices.items())
