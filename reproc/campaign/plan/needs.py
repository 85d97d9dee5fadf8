"""What the rest of the campaign needs of each entry, known before any data are seen."""

from collections import defaultdict
from dataclasses import dataclass

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import Entry
from reproc.campaign.definition.steps import StepSettings


@dataclass
class Need:
    frames: bool = False  # False if only its grid is used
    quality: bool = False
    lead: int = 0  # seconds before the period's start
    history: int = 0  # further seconds, unless they would show in an output

    def bounds(self, campaign: Campaign) -> tuple[int | None, int | None]:
        if not self.frames:
            return None, None
        start = None if campaign.start is None else campaign.start - self.lead - self.history
        return start, campaign.end


def needs_of(campaign: Campaign) -> dict[Entry, Need]:
    needs: dict[Entry, Need] = defaultdict(Need)
    for entry in reversed(campaign.entries):
        own = needs[entry]
        if entry.name in campaign.outputs:
            own.frames = own.quality = True
        # A cache without its archive may hold nothing before the period.
        if entry.name in campaign.outputs or not getattr(entry.settings, "archive", True):
            own.history = 0
        if isinstance(entry.settings, StepSettings):
            for role, sources in entry.inputs.items():
                for source in sources:
                    _pass_on(own, entry.settings, role, needs[source])
    return needs


def _pass_on(own: Need, settings: StepSettings, role: str, source: Need) -> None:
    step, parameters = settings.step, settings.parameters
    if not own.frames or role in step.templates:
        return
    if role == "input":
        lead = int(bool(step.takes_start and step.takes_start(parameters)))
    else:
        lead = step.lookback(parameters) if step.lookback else 0
    source.frames = True
    source.quality |= step.uses_quality
    source.lead = max(source.lead, own.lead + lead)
    history = step.history(parameters) if step.history and role == "input" else 0
    source.history = max(source.history, own.history + history)
