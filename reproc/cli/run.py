"""`reproc run`."""


def command() -> None:
    raise NotImplementedError
