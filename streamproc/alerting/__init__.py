"""Turns events into notifications, and delivers them to a webhook."""
