"""moto's S3 server on loopback. Import the fixtures that a test module needs, `s3_server` too.

Only processes started after `s3_server` know its address, so the shared cluster may not.
"""

import logging
import os
from uuid import uuid4

import pytest


@pytest.fixture(scope="module")
def s3_server():
    """An fsspec filesystem. The environment sends every S3 client to this server and no other."""
    import s3fs
    from moto.server import ThreadedMotoServer

    from reproc.s3 import S3

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/nonexistent",
        "AWS_SHARED_CREDENTIALS_FILE": "/nonexistent",
        "BOTO_CONFIG": "/nonexistent",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        for kind in (s3fs.S3FileSystem, S3):
            kind.clear_instance_cache()  # an earlier one may hold another address
        yield s3fs.S3FileSystem(use_listings_cache=False)
        for kind in (s3fs.S3FileSystem, S3):
            kind.clear_instance_cache()
    server.stop()


@pytest.fixture
def bucket(s3_server):
    """The URL of a new, empty bucket."""
    name = f"radar-{uuid4().hex[:12]}"
    s3_server.mkdir(name)
    return f"s3://{name}"


def before_each_request(patch, hook):
    """Calls `hook(method, unsigned)` below reproc's own layer. What it raises fails the request."""
    from s3fs import S3FileSystem

    async def call(self, method, *defaults, real=S3FileSystem._call_s3, **request):
        hook(method, self.anon)
        return await real(self, method, *defaults, **request)

    patch.setattr(S3FileSystem, "_call_s3", call)
