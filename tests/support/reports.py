"""Results and records, as the runner hands them to the report."""

import numpy as np

from reproc.conventions.polar import sweeps_of
from reproc.conventions.timeline import present_of, times_of
from reproc.report.sampling import Result


def result_of(name, data, use="", sweep=None, parameters=None, output=True, **inputs):
    axis = sweeps_of(data)[0] if hasattr(data, "children") else data
    timed = "time" in axis.dims and use != "verify"
    return Result(
        name=name,
        use=use,
        sweep=sweep or {},
        parameters=parameters or {},
        inputs=inputs,
        formats=("zarr",) if use and output else (),
        stored=True,
        times=times_of(axis) if timed else None,
        present=np.array(present_of(axis)) if timed else None,
        load=lambda where: data.isel(time=where) if timed else data,
    )


def record_of(text="radar"):
    """A run.json with `text` wherever a user or a file can put any."""
    moment = "2024-06-01T00:05Z"
    described = {
        "series": [text],
        "frames": 12,
        "present": 11,
        "first": moment,
        "last": moment,
        "gaps": [[moment, moment]],
        "files_used": 11,
        "repairs": [text],
        "skipped": [{"file": text, "reason": text}],
    }
    step = {"name": text, "use": text, "sweep": {text: text}, "parameters": {text: [text]}}
    return {
        "reproc_format": 1,
        "name": text,
        "status": "complete",
        "warnings": [text],
        "started": moment,
        "finished": moment,
        "timings": {"compute": 1.5},
        "versions": {"reproc": "1"},
        "campaign": {"name": text},
        "inputs": {text: described},
        "steps": [{**step, "computed": 2, "reused": 1, "outputs": [text]}],
    }
