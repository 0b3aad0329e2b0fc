"""Strong and weak scaling, here or on a cluster."""
