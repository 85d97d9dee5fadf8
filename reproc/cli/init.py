"""`reproc init`."""


def command() -> None:
    raise NotImplementedError
