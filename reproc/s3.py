"""s3fs, made to fail as a disk does, to read one version of a file, and to read public buckets."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from aiohttp import ClientError
from botocore.exceptions import BotoCoreError, NoCredentialsError, ParamValidationError
from s3fs import S3FileSystem

_READING = ("get_", "head_", "list_")
_MOST_KEYS = 1000  # in one request to delete


class S3(S3FileSystem):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._public: set[str] = set()  # buckets that have answered only without credentials

    async def _call_s3(self, method: str, *defaults: Any, **request: Any) -> Any:
        """s3fs makes every request here. A read that is refused is tried without credentials."""
        bucket = request.get("Bucket", "")
        ways = [False]
        if method.startswith(_READING) and not self.anon:
            ways = [True, False] if bucket in self._public else [False, True]
        refusals = {}
        for unsigned in ways:
            call = self._anonymous()._call_s3 if unsigned else super()._call_s3
            try:
                with _as_os_error(f"{bucket}/{request.get('Key', '')}"):
                    answer = await call(method, *defaults, **request)
            except OSError as error:
                if not _is_refusal(error):
                    raise
                refusals[unsigned] = error
            else:
                if unsigned:
                    self._public.add(bucket)
                return answer
        raise refusals[False]

    def _anonymous(self) -> "S3":
        return S3(*self.storage_args, **{**self.storage_options, "anon": True})

    async def _cat_file(self, path: str, *args: Any, **options: Any) -> bytes:
        """In one request. s3fs would fetch a large file in parts, and a writer may replace it."""
        with _as_os_error(path):
            return await super()._cat_file(path, *args, **{**options, "max_concurrency": 1})

    def remove_files(self, paths: Sequence[str]) -> None:
        """These very files of one bucket. `rm` would take their names as patterns."""
        keys = [key for path in paths if (key := self.split_path(path)[1])]
        for first in range(0, len(keys), _MOST_KEYS):
            bucket = self.split_path(paths[0])[0]
            some = {"Objects": [{"Key": key} for key in keys[first : first + _MOST_KEYS]]}
            answer = self.call_s3("delete_objects", Bucket=bucket, Delete={**some, "Quiet": True})
            for failure in answer.get("Errors", []):
                cause = f"Cannot be deleted ({failure.get('Code')})"
                raise OSError(errno.EIO, cause, f"s3://{bucket}/{failure.get('Key')}")


def _is_refusal(error: OSError) -> bool:
    """An expired token counts too, which comes as a mere bad request."""
    answer = getattr(error.__cause__, "response", None) or {}
    return isinstance(error, PermissionError) or (
        answer.get("Error", {}).get("Code") in ("ExpiredToken", "InvalidToken", "400")
    )


@contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    url = f"s3://{path.removeprefix('s3://')}"
    try:
        yield
    except NoCredentialsError as error:
        cause = "No credentials were found (set AWS_PROFILE or AWS_ACCESS_KEY_ID)"
        raise PermissionError(errno.EACCES, cause, url) from error
    except ParamValidationError:
        raise  # a wrong name, which s3fs explains
    except (BotoCoreError, ClientError) as error:
        raise OSError(errno.EIO, str(error) or type(error).__name__, url) from error
