"""The workbench: one page of plain ES modules, served as it is written."""

from fastapi import FastAPI


def install(app: FastAPI) -> None:
    """Serve the page at `/` and its files under `/static`."""
