"""The plugin host."""

from volbench.host.registry import PluginFile, Registered, Registry
from volbench.host.specs import default_label, option_text, parse_spec

__all__ = ["PluginFile", "Registered", "Registry", "default_label", "option_text", "parse_spec"]
