"""What a plugin sees. Import these names from `volbench` itself; the module paths here may change."""
