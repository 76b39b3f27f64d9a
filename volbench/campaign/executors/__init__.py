"""The tasks, and who performs them: this process, local workers or a cluster."""
