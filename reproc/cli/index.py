"""`reproc index`."""


def command() -> None:
    raise NotImplementedError
