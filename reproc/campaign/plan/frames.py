"""Former names of what `batch` holds."""

from reproc.campaign.plan.batch import LazyBatch as Frames
from reproc.campaign.plan.batch import apply, input_parts, load

__all__ = ["Frames", "apply", "input_parts", "load"]
