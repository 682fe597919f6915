"""The steering of a run's protocol and decoder."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rtsource.arrays import Floats
from rtsource.errors import NotReady, RtsourceError, some
from rtsource.experiment.protocol.plan import Plan
from rtsource.feedback.decoding.decoder import require_decodable
from rtsource.feedback.decoding.training import Training
from rtsource.formats import steering
from rtsource.formats.decoder import read_decoder, write_decoder
from rtsource.formats.earlier_runs import read_plan
from rtsource.frames import Action, DecoderState
from rtsource.run.session import Session


class Access(NamedTuple):
    """What a run lends them: its session under its lock, its journal, and its way to change settings."""

    working: Callable[[], AbstractContextManager[Session]]
    tell: Callable[[steering.Command], None]
    update: Callable[..., None]


class ProtocolSteering:
    def __init__(self, access: Access) -> None:
        self._working, self._tell, _ = access
        self.is_replaced = False
        """Whether any file that the settings name is no longer the one in use."""

    def load(self, path: str | Path | None) -> None:
        self.use(None if path is None else read_plan(Path(path)))

    def use(self, plan: Plan | None) -> None:
        """One that says `autostart` starts now."""
        with self._working() as session:
            experiment = session.experiment
            if experiment.protocol and experiment.protocol.is_under_way:
                raise RtsourceError("A protocol is under way; stop it first.")
            if plan:
                plan.require_fits(session.settings, experiment.baselines.in_use is not None)
            experiment.use_protocol(plan)
            self.is_replaced = True
            self._tell(steering.UseProtocol(plan=plan))
            if plan and plan.protocol.autostart and experiment.protocol:
                experiment.protocol.act("start")

    def act(self, action: Action) -> None:
        with self._working() as session:
            if (runner := session.experiment.protocol) is None:
                raise RtsourceError(f"There is no protocol to {action}; load one first.")
            if action == "start" and not runner.is_under_way:
                runner.plan.require_fits(session.settings, session.experiment.baselines.in_use is not None)
            runner.act(action)
            self._tell(steering.ActOnProtocol(action=action))


class DecoderSteering:
    def __init__(self, access: Access) -> None:
        self._working, self._tell, self._update = access
        self.is_replaced = False

    def state(self) -> DecoderState:
        with self._working() as session:
            compute = session.experiment.decoder.state()
        return compute()

    def pattern(self, label: str, band: int | None = None) -> Floats:
        with self._working() as session:
            compute, positions = session.experiment.decoder.pattern(label, band), session.setup.head.space.positions
        return compute(positions)

    def save(self, file: str | Path | BinaryIO) -> None:
        with self._working() as session:
            training = session.experiment.decoder.training
        if not (training and training.trials):
            raise NotReady("The decoder has learnt nothing yet; set decode, and mark some trials.")
        write_decoder(file, training)

    def load(self, file: str | Path | BinaryIO | None) -> None:
        self.use(None if file is None else read_decoder(file))

    def use(self, training: Training | None) -> None:
        """Its labels become the setting `decode`."""
        if training and training.has_each_label:
            _ = training.model  # It is fitted here, beside the maps.
        with self._working() as session:
            if training:
                array, rates, _ = session.setup.acquisition(session.settings)
                if not array.is_like(training.modes.array):
                    raise RtsourceError(
                        f"The decoder is from other sensors ({some(training.modes.array.names, 3)}); "
                        "train one with these."
                    )
                require_decodable(training.bands, rates)
                if training.labels != session.settings.decode:
                    self._update(decode=training.labels)
            session.experiment.use_decoder(training)
            self.is_replaced = True
            self._tell(steering.UseDecoder(training=training))
