"""`reproc status`."""


def command() -> None:
    raise NotImplementedError
