"""`reproc acrr`."""


def command() -> None:
    raise NotImplementedError
