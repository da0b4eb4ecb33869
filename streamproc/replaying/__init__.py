"""The agents back to back, on a file, a topic's history or records in memory."""
