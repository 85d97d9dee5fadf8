"""A one-file command without the seconds that a new interpreter takes."""

from reproc.cli.main import app


def invoke(*arguments):
    app(list(map(str, arguments)), standalone_mode=False)
