"""One view of rates, alarms and models, as a file for a replay and as a live page for a group."""
