from tests.backends import postgres  # noqa: F401
