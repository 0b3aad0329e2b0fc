"""Parameter studies: many solves that share a job."""
