"""What cells mean: where the table lies, its header, its dates and numbers, and which series it holds."""
