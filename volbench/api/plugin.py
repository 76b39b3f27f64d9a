"""What every kind of plugin has, and options that name another plugin."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from pydantic import GetCoreSchemaHandler, PrivateAttr, model_validator
from pydantic_core import core_schema

from volbench.api import part_builder
from volbench.api.input_options import first_length, input_options, own_inputs, pass_inputs, set_views, takes
from volbench.api.inputs import Input, View
from volbench.api.options import Options
from volbench.api.sklearn_estimator import estimator_name, is_estimator, unfitted_copy

_STEPPERS, _FILTERS = (
    ("stepper", "correlation_stepper"),
    ("filter", "filter_blocks", "correlations", "scaled_correlations"),
)


class Plugin(Options):
    """A model, margin, mean, shock law, portfolio rule or evaluator. Its annotated fields are its options."""

    name: ClassVar[str]
    #: A promise that the numbers stay the same until it changes. Without one of its own, a class's source is digested.
    revision: ClassVar[int | str | None] = None
    #: Names from the literature, each with the options that it stands for. A user who gives one is pointed here.
    known_as: ClassVar[Mapping[str, str]] = {}
    #: Has no effect. Released plugins set it, and pydantic would refuse an attribute that is not declared.
    gives_way: ClassVar[bool] = False
    # The methods whose caller gives them their inputs in another form.
    _not_of_rows: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        pass_inputs(cls, but=cls._not_of_rows)

    @model_validator(mode="before")
    @classmethod
    def _one_input_as_a_list(cls, values: Any) -> Any:
        lists = [option for option, several in input_options(cls).items() if several and isinstance(values, dict)]
        alone = {option: [values[option]] for option in lists if isinstance(values.get(option), str)}
        return values | alone if alone else values

    def options_for(self, inputs: Mapping[str, Input]) -> Mapping[str, Any]:
        """Defaults that depend on the campaign's `inputs`, by option. They hold where the user gave no value."""
        return {}

    def from_row(self, row: int) -> Self:
        """This plugin for residuals that begin so many rows later. A model that hands a part `residuals[row:]` asks.

        Only its inputs, and those of its parts, move.
        """
        return with_views(self, lambda name: name._view and name._view._replace(first=name._view.first + row))

    def _projects(self, option: str) -> bool:
        """Whether its stepper carries the option's input along simulated paths.

        No filter can then be run beside it, so one that was written for the filter of a base class does not count.
        """
        written = next((vars(cls) for cls in type(self).__mro__ if vars(cls).keys() & {*_STEPPERS, *_FILTERS}), None)
        return written is not None and any(takes(written.get(method), option) for method in _STEPPERS)

    def _days_of(self, arguments: tuple[Any, ...]) -> int | None:
        """How many rows of an input go with these arguments of a method. None stands for all that are known."""
        return first_length(arguments)


Whole = TypeVar("Whole", bound=Plugin)


class AssetPlugin(Plugin):
    """A plugin that knows the names of the data's columns."""

    _assets: tuple[str, ...] = PrivateAttr(default=())

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of the columns. The host sets them before it calls any other method."""
        return self._assets

    def for_assets(self, assets: Sequence[str]) -> Self:
        """A copy of this plugin that knows `assets`, the names of its columns in order.

        On ragged data this is called first with all assets, and then on that copy with the assets of each refit.
        """
        bound = self.model_copy()
        bound._assets = tuple(assets)
        set_views(bound, lambda name: name._view and name._view._replace(assets=bound._assets))
        return bound


class Part(str):
    """The value of an option that names another plugin: a text such as "gjr", with that plugin in `plugin`."""

    base: type[Plugin]
    #: The class, instance or table that the user gave in place of a text.
    given: Any = None
    _plugin: Any = None

    @property
    def plugin(self) -> Any:
        if self._plugin is None:  # Outside a campaign or a fit, only installed plugins can be found by name.
            self._plugin = part_builder.build(self.base, self.given or str(self))
        return self._plugin

    @property
    def found(self) -> bool:
        return self._plugin is not None

    def with_plugin(self, plugin: Plugin) -> "Part":
        part = Part(self)
        part.__dict__.update(vars(self), _plugin=plugin)
        return part


@dataclass(frozen=True)
class PartOf:
    """Marks an option that names a plugin of the kind `base`, as in `Annotated[str, PartOf(Margin)]`.

    The user may give a text with options, a table with a `name`, a class or an instance.

    >>> from typing import Annotated
    >>> import volbench as vb
    >>> class Mine(vb.PortfolioRule):
    ...     name = "mine"
    ...     margin: Annotated[str, vb.PartOf(vb.Margin)] = "garch"
    ...
    ...     def weights(self, covariance, previous): ...
    >>> Mine(margin={"name": "gjr"}).margin
    'gjr'
    """

    base: type[Plugin]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(str, when_used="json")
        return core_schema.no_info_plain_validator_function(self.read, serialization=as_text)

    def read(self, given: Any) -> Part:
        if isinstance(given, Part) and vars(given).get("base") is self.base:
            return given
        if isinstance(given, str):
            part = Part(given.strip())
        elif isinstance(given, Mapping) and isinstance(given.get("name"), str):
            part = Part(labelled(given["name"], {key: value for key, value in given.items() if key != "name"}))
        elif isinstance(given, self.base):
            part = Part(default_label(given))
        elif isinstance(given, type) and issubclass(given, self.base):
            part = Part(getattr(given, "name", given.__name__))
        elif self.base.__name__ == "Model" and is_estimator(given):
            part = Part(estimator_name(unfitted_copy(given)))
        else:
            raise ValueError(f"{given!r} names no volbench.{self.base.__name__}. Give a name, a class or an instance.")
        part.base, part.given = self.base, None if isinstance(given, str) else given
        return part


def part(value: Any, base: type[Plugin]) -> Any:
    """The plugin that an option marked with `PartOf` names.

    value: the option's value: a text with options, a table with a `name`, a class or an instance.
    base: the kind of plugin, such as `Margin`.

    >>> import volbench as vb
    >>> vb.part("ewma:decay=0.97", vb.Model).decay
    0.97
    """
    return (value if isinstance(value, Part) else PartOf(base).read(value)).plugin


def parts_of(plugin: Plugin) -> Iterator[tuple[str, Part]]:
    """The plugin's parts, each with its option. An option may hold one, or a list of them."""
    for option, value in vars(plugin).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Part):
                yield option, item


def with_parts(plugin: Plugin) -> Iterator[Plugin]:
    """The plugin, and then its parts at any depth."""
    yield plugin
    for _, part in parts_of(plugin):
        yield from with_parts(part.plugin)


def replace_parts(plugin: Whole, change: Callable[[Part], Part]) -> Whole:
    """A copy with each of its own parts changed. One that has none stays as it is."""

    def changed(value: Any) -> Any:
        if isinstance(value, Part):
            return change(value)
        return type(value)(map(changed, value)) if isinstance(value, list | tuple) else value

    if options := {option for option, _ in parts_of(plugin)}:
        plugin = plugin.model_copy()
        vars(plugin).update({option: changed(vars(plugin)[option]) for option in options})
    return plugin


def input_names(plugin: Plugin) -> tuple[str, ...]:
    """The inputs that the plugin and its parts name, in alphabetical order."""
    return tuple(sorted({str(name) for one in with_parts(plugin) for _, name in own_inputs(one)}))


def with_views(plugin: Whole, view_of: Callable[[Input], View | None]) -> Whole:
    """The plugin with what it and its parts see of each input changed. One that has no inputs stays as it is."""

    def own(name: Input) -> View | None:
        view, assets = view_of(name), getattr(plugin, "assets", None) or (name._view and name._view.assets)
        return view and view._replace(assets=assets)

    if not input_names(plugin):
        return plugin
    copy = replace_parts(plugin, lambda part: part.with_plugin(with_views(part.plugin, view_of))).model_copy()
    set_views(copy, own)
    return copy


def default_label(plugin: Plugin) -> str:
    """The name and the options that were given, as a text that names the plugin."""
    given = plugin.model_dump(mode="json", exclude_unset=True)
    name = getattr(plugin, "name", type(plugin).__name__)
    return labelled(name, dict(sorted(given.items(), key=lambda item: item[0] == "shocks")))


def labelled(name: str, options: Mapping[str, Any]) -> str:
    return f"{name}:{option_text(options)}" if options else name


def option_text(options: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        # A part's own options would read as further options of the whole, unless they are in quotes.
        plain = isinstance(value, str) and not (":" in value and "=" in value and "," in value)
        return value if plain else json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)

    return ",".join(f"{key}={text(value)}" for key, value in options.items())
