"""From the end of a run to a label."""
