"""From finished observations to the spools: enrich, sample, apply privacy rules, queue."""

import time
from collections import deque
from collections.abc import Callable, Container, Sequence
from functools import cached_property, lru_cache
from pathlib import Path

from tracespool.contract.correctable import CorrectableBackend
from tracespool.contract.hookspecs import Backend
from tracespool.delivery import Destination
from tracespool.engine.consolidator import Consolidator, Layout
from tracespool.engine.enrich.context import Context, user_id
from tracespool.engine.enrich.cost import Pricer
from tracespool.engine.enrich.positions import Positions
from tracespool.engine.enrich.processors import Processors
from tracespool.engine.enrich.responses import Responses
from tracespool.engine.privacy import Mask, Policy, Redactor, is_sampled, redactor_for
from tracespool.model.observations import Observation, Trace
from tracespool.settings.loading import Config
from tracespool.settings.projects import Projects
from tracespool.settings.rules import Rules
from tracespool.system import folders


class Pipeline:
    """One thread feeds it. Until `start`, it sends nothing. What `unasked` sources give stays on the machine."""

    def __init__(
        self,
        config: Config,
        *,
        live: bool = True,
        unasked: Container[str] = (),
        instances: Sequence[Backend] = (),
        scratch: Path | None = None,
        read_only: bool = False,
        keep_sessions: bool = False,
        mask: Mask | None = None,
    ) -> None:
        config.require_safe_to_send()
        settings = config.settings
        self.settings = settings.general
        self.is_on = settings.general.enabled and settings.general.privacy.mode != "off"
        self.user_id = user_id(settings.general, create=settings.general.enabled and not (read_only or scratch))
        self.projects = Projects(config, live=live, remember=not (read_only or scratch))
        self.context = Context(
            settings.general,
            self.user_id,
            None if keep_sessions else self.settings.session_id,
            self.projects,
            joins=not keep_sessions,
        )
        self.pricer = Pricer(settings.general.prices, config.lasting_prices)
        state = scratch or folders.state_folder()
        self.positions, self.responses = Positions(state / "positions.db"), Responses(state / "responses.db")
        self._config, self._mask = config, mask
        self._unasked = unasked
        self._titles: deque[Observation] = deque(maxlen=10_000)
        self._policy = lru_cache(64)(self._make_policy)
        self._processors = Processors(config.registry.plugins)
        redact, given = Redactor(credentials=settings.credentials).text, {one.name: one for one in instances}
        self.destinations = [
            Destination(backend, settings, config.registry.owner(backend.kind), redact, given.get(backend.name))
            for backend in settings.receiving
            if self._policy(backend.name, ()).mode != "off"
        ]

    def consolidator(
        self,
        source: str,
        clock: Callable[[], float],
        is_at_work: Callable[[str], bool] = lambda _: False,
        *,
        patient: bool = False,
    ) -> Consolidator:
        layout = Layout(source, self.settings.trace.layout, self.settings.trace.subagents)
        return Consolidator(
            layout,
            clock,
            self.positions.number,
            self.responses.counts,
            patient=patient,
            is_at_work=is_at_work,
            on_title=self._titles.append,
        )

    def start(self) -> "Pipeline":
        for destination in self.destinations:
            destination.start()
        return self

    def not_yet_queued(self, observations: Sequence[Observation]) -> list[Observation]:
        """Spares a replay the work for what every destination has had."""
        lacked: set[str] = set()
        for destination in self.destinations:
            for one in destination.lacking([one for one in observations if one.span_id not in lacked]).values():
                lacked.add(one.metadata.get("completes", one.span_id))
        return [one for one in observations if one.span_id in lacked]

    def prepare(self, observations: Sequence[Observation]) -> tuple[list[Observation], int]:
        """The observations that are to be kept, enriched, and the number that sampling left out."""
        sampled = [one for one in observations if is_sampled(one, self.settings.sample_rate)]
        enriched = [self.pricer.add(self.context.add(one)) for one in sampled]
        return self._processors.run(enriched), len(observations) - len(sampled)

    def allowed(self, destination: Destination, observations: Sequence[Observation]) -> list[Observation]:
        """What the destination's privacy rules leave of prepared observations."""
        passed = []
        trace, policy = None, None
        for observation in observations:
            if observation.trace is not trace:
                trace = observation.trace
                policy = self.policy(destination, trace)
            if policy and (kept := policy.apply(observation)):
                passed.append(kept)
        return passed

    def policy(self, destination: Destination, trace: Trace) -> Policy | None:
        """None if the destination may have nothing of this trace."""
        project = self.projects.of(trace.directory, trace.project_directory)
        if project.problem or (trace.source in self._unasked and not destination.config.kind.stays_on_machine):
            return None
        policy = self._policy(destination.config.name, project.rules_for(trace.start_us))
        return None if policy.mode == "off" else policy

    def submit(
        self, observations: Sequence[Observation], *, evict: bool = True, to: Sequence[Destination] | None = None
    ) -> None:
        prepared, sampled_out = self.prepare(observations)
        titles = self.prepare([self._titles.popleft() for _ in range(len(self._titles))])[0] if self._titles else []
        self.positions.save()
        self.responses.save()
        for destination in self.destinations if to is None else to:
            destination.count_dropped("sampled", sampled_out)
            store = destination.record_keeper
            fresh = store.without_known(prepared) if isinstance(store, CorrectableBackend) and not evict else prepared
            destination.accept(self.allowed(destination, fresh), evict=evict)
            if titles:
                destination.retitle(self.allowed(destination, titles))

    def tags_for_a_provider(self, tags: Sequence[str]) -> list[str]:
        """They leave the machine in a model request, which no backend's rules govern."""
        return [*map(self._general_redactor.text, tags)]

    def flush(self, timeout: float | None = None) -> None:
        """Deliver now. Without a time-out it waits for as long as delivery makes progress."""
        deadline = None if timeout is None else time.monotonic() + timeout
        for destination in self.destinations:
            destination.hurry()
        for destination in self.destinations:
            destination.wait(deadline)

    def close(self) -> None:
        for destination in self.destinations:
            destination.close()
        self.positions.close()
        self.responses.close()

    @cached_property
    def _general_redactor(self) -> Redactor:
        return redactor_for(self.settings.privacy, self._config.settings.credentials, self._config.restrictions)

    def _make_policy(self, backend: str, restrictions: tuple[Rules, ...]) -> Policy:
        settings = self._config.settings
        return Policy(
            settings.backends[backend], settings.credentials, [*self._config.restrictions, *restrictions], self._mask
        )
