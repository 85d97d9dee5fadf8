"""What the rest of the campaign needs of each entry, known before any data are seen."""

from collections import defaultdict
from dataclasses import dataclass

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import Entry
from reproc.campaign.definition.steps import StepSettings
from reproc.kinds.step import SelectingStep, WindowStep


@dataclass
class Need:
    frames: bool = False  # False if only its grid is used
    quality: bool = False
    lead: int = 0  # seconds before the period's start
    spin_up: int = 0  # further seconds, unless they would show in an output

    def bounds(self, campaign: Campaign) -> tuple[int | None, int | None]:
        if not self.frames:
            return None, None
        start = None if campaign.start is None else campaign.start - self.lead - self.spin_up
        return start, campaign.end


def needs_of(campaign: Campaign) -> dict[Entry, Need]:
    needs: dict[Entry, Need] = defaultdict(Need)
    for entry in reversed(campaign.entries):
        own = needs[entry]
        if entry.name in campaign.outputs:
            own.frames = own.quality = True
        # A cache without its archive may hold nothing before the period.
        if entry.name in campaign.outputs or not getattr(entry.settings, "archive", True):
            own.spin_up = 0
        if isinstance(entry.settings, StepSettings):
            for role, sources in entry.inputs.items():
                for source in sources:
                    _pass_on(own, entry.settings, role, needs[source])
    return needs


def _pass_on(own: Need, settings: StepSettings, role: str, source: Need) -> None:
    step, parameters = settings.step, settings.checked
    if not own.frames or role in step.grids:
        return
    lead = spin_up = 0
    if role != "input":
        lead = step.lookback(parameters) if step.lookback else 0
    elif isinstance(step, WindowStep):
        lead = int(step.takes_start(parameters))
    elif isinstance(step, SelectingStep):
        spin_up = step.spin_up(parameters)
    source.frames = True
    source.quality |= step.uses_quality
    source.lead = max(source.lead, own.lead + lead)
    source.spin_up = max(source.spin_up, own.spin_up + spin_up)
