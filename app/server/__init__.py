"""Starts and stops the parts of the service, and administers its store."""
