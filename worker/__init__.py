"""Runs jobs and keeps their records."""
