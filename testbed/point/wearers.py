"""Whose body a recording goes through: one for all, one of a population for each person, or a subjects file's."""

from ...channel import Channel, Link
from ...channel.solver.models import MODELS
from ...pipeline.ecg import Recording
from ..experiment.settings import Settings
from .inputs import Inputs, Wearer
from .subjects import Whose
from .transmitter import assumed_in, build_link, cautions

EVERYONE: Whose = ("", None)


class Wearers:
    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._shared, self._own = Wearer(settings, inputs.measured), inputs.wearers
        self._probed: dict[str, dict[Whose, None]] = {}
        for segment in inputs.split.probes if self._own else ():
            self._probed.setdefault(segment.recording.person, {})[self.whose(segment.recording)] = None

    def whose(self, recording: Recording) -> Whose:
        """Recordings that give the same answer go through the same body."""
        whose = recording.person, recording.session
        return whose if whose in self._own else self.probed(recording.person)[0]

    def probed(self, person: str) -> list[Whose]:
        """The bodies that this person's probes go through."""
        return list(
            self._probed.get(person) or [(person, None) if self._shared.settings.body.is_personal else EVERYONE]
        )

    def link(self, whose: Whose) -> Link:
        return build_link(*self._own.get(whose, self._shared), whose[0])

    def channel(self, whose: Whose) -> Channel:
        return self._own.get(whose, self._shared).settings.channel(whose[0])

    @property
    def assumed(self) -> list[str]:
        """What the measured channels leave open, and the reasons to doubt the modelled ones."""
        sentences = []
        for settings, measured in self._own.values() or [self._shared]:
            for name, response in measured.items():
                sentences += assumed_in({name if name in self._shared.measured else "a subject's channel": response})
            sentences += cautions(settings) if settings.link.model in MODELS else []
        return list(dict.fromkeys(sentences))
