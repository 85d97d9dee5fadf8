"""`reproc demo`."""


def command() -> None:
    raise NotImplementedError
