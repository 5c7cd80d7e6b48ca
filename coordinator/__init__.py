"""Plan a run, admit or launch its agents, and keep the log."""
