"""The compiled inner loops. None allocates, and none lets one sample influence another."""
