"""The steps of setting up, for environment.py and on_ranks.py. Only the standard library is available here."""
