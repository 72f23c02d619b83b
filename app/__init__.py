"""The front door: HTTP routes, web pages and the command line."""
