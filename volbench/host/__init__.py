"""Finding, building and identifying plugins."""

from volbench.host.identity import Identities
from volbench.host.registry import PluginFile, Registered, Registry, installed
from volbench.host.specs import parse_spec

__all__ = ["Identities", "PluginFile", "Registered", "Registry", "installed", "parse_spec"]
