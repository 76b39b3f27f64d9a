"""Finding, building and identifying plugins."""

from volbench.host.identity import Identities
from volbench.host.plugin_file import PluginFile
from volbench.host.registry import Registry, installed
from volbench.host.specs import parse_spec

__all__ = ["Identities", "PluginFile", "Registry", "installed", "parse_spec"]
