"""The `kinuq` command: thin layers over the Python API."""
