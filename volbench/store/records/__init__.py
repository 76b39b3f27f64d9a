"""What a campaign saves and loads. Each module takes a `Transaction` and handles one kind of record."""
