"""Finding the keys that a job is given but cannot use, so that none is ignored in silence.

A key is given if it differs from its default. Each rule below, and each channel model, says which
keys cannot change a result in a scenario. ``tests/studies/test_keys_count.py`` tries every key of
the schema against them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.channel_keys import CHANNEL_MODELS
from sionna_ris_bf.scenario.study_keys import STUDY_TABLES
from sionna_ris_bf.scenario.training_keys import reads_prior, twin_of
from sionna_ris_bf.scenario.values import Section
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.channel_models import draw_class
from sionna_ris_bf.studies.drops.channel_models.draw import Ignored

_OF_THE_PRIOR = ("training.twin", "training.num_prior_points")


class Job(NamedTuple):
    """What a job does with its scenario.

    Attributes:
        command: Its name. Of the studies' tables it reads only the one of that name.
        decodes: Whether it simulates the link. If not, ``[link]`` is for another job.
    """

    command: str
    decodes: bool

    @property
    def drops_users(self) -> bool:
        """Whether it prefers the users' region to their listed positions."""
        return self.command not in ("run", "coverage")


def warn_of_unused_keys(
    job: Job, variants: Sequence[Scenario], also: Iterable[tuple[str, str]] = ()
) -> list[str]:
    """Name in one warning, and return, the given keys that none of the job's variants can use.

    Args:
        job: The job.
        variants: The scenarios that it runs, each with the methods that it runs.
        also: Further keys that the job itself has found to be unused, each with the reason.
    """
    rules: dict[str, Ignored] = {}
    used = set()
    for scenario in variants:
        unused = _unused_keys(job, scenario)
        used |= set(given_keys(scenario)) - set(unused)
        for key, rule in unused.items():
            if key not in rules or rules[key].is_vague:
                rules[key] = rule

    reasons = {key: rule.reason for key, rule in rules.items() if key not in used} | dict(also)
    keys_by_reason: dict[str, list[str]] = defaultdict(list)
    for key, reason in sorted(reasons.items()):
        if not _is_among(key, variants[0].allow_unused):
            keys_by_reason[reason].append(key)
    named = [key for keys in keys_by_reason.values() for key in keys]
    if named:
        sentences = [_sentence(keys, reason) for reason, keys in keys_by_reason.items()]
        sentences.append("Remove such a key, or list it in allow_unused to keep it.")
        warn(Notice("unused-keys", " ".join(sentences), tuple(named)))
    return named


def _sentence(keys: list[str], reason: str) -> str:
    if len(keys) == 1:
        return f"{keys[0]} has no effect here, since {reason}."
    return f"{', '.join(keys[:-1])} and {keys[-1]} have no effect here, since {reason}."


def given_keys(section: Section, above: str = "") -> Iterator[str]:
    """The dotted keys that differ from their defaults. Those of a list of tables have no index."""
    for name, value in section:
        items = value if isinstance(value, tuple) else (value,)
        if items and isinstance(items[0], Section):
            for table in items:
                yield from given_keys(table, f"{above}{name}.")
        elif not section.is_default(name):
            yield above + name


def _is_among(key: str, keys_or_tables: Iterable[str]) -> bool:
    return any(key == other or key.startswith(f"{other}.") for other in keys_or_tables)


def _first_rules(keys: Iterable[str], rules: Iterable[Ignored]) -> dict[str, Ignored]:
    """For those of ``keys`` that a rule covers, the first such rule."""
    rules = list(rules)
    first: dict[str, Ignored] = {}
    for key in keys:
        for rule in rules:
            if _is_among(key, rule.keys):
                first.setdefault(key, rule)
    return first


def _unused_keys(job: Job, scenario: Scenario) -> dict[str, Ignored]:
    """Each given key that cannot change the job's result in this scenario, and its rule."""
    of_other_jobs = [table for table in STUDY_TABLES if table != job.command]
    keys = [key for key in given_keys(scenario) if not _is_among(key, of_other_jobs)]

    unused = _first_rules(keys, _channel_rules(job, scenario))
    if scenario.training and scenario.training.twin and _takes_prior(scenario):
        twin_rules = list(_channel_rules(job._replace(command="sweep"), twin_of(scenario)))
        # The twin may read what the truth does not, and the other way round.
        unused = {key: unused[key] for key in _first_rules(unused, twin_rules)}
        twin_keys = [_without_index(key) for key in scenario.training.twin]
        for key, rule in _first_rules(twin_keys, twin_rules).items():
            unused[f"training.twin.{key}"] = Ignored(rule.keys, f"in the twin {rule.reason}")
    rules = [*_method_rules(scenario), *_training_rules(scenario), *_link_rules(job, scenario)]
    return unused | _first_rules(keys, rules)


def _without_index(key: str) -> str:
    return ".".join(part for part in key.split(".") if not part.isdecimal())


def _channel_rules(job: Job, scenario: Scenario) -> Iterator[Ignored]:
    model = draw_class(scenario.channel_model)
    of_any_model = [key for name in CHANNEL_MODELS for key in draw_class(name).own_keys]
    of_other_models = [
        key
        for key in given_keys(scenario)
        if _is_among(key, of_any_model) and not _is_among(key, model.own_keys)
    ]
    # If a study also runs the model that a key belongs to, that one has the more telling reason.
    yield Ignored(tuple(of_other_models), "only other channel models read that", is_vague=True)
    yield from model.ignored_keys(scenario)

    users = scenario.users
    uses_region = users.region is not None and (job.drops_users or not users.positions_m)
    is_mounted = any(surface.mount for surface in scenario.ris)
    if scenario.has_direct_link and not (scenario.traces_scene or uses_region or is_mounted):
        yield Ignored(
            ("scene.name", "scene.file"),
            "a statistical model needs a scene only to keep dropped users out of the buildings",
        )


def _method_rules(scenario: Scenario) -> Iterator[Ignored]:
    keys = scenario.optimizer
    methods = [METHODS[name] for name in keys.methods]
    listed = " and ".join(repr(name) for name in keys.methods)

    ignored_by_all = set.intersection(*(set(method.ignored_options) for method in methods))
    if not any(method.optimises_surface for method in methods):
        ignored_by_all |= {"shared_over", "num_realizations"}
    yield Ignored(
        tuple(f"optimizer.{name}" for name in ignored_by_all), f"the job runs only {listed}"
    )
    if not keys.shared_over:
        yield Ignored(("optimizer.num_realizations",), "optimizer.shared_over is not set")
    if not any(method.needs_theta for method in methods):
        yield Ignored(
            ("optimizer.fixed_phase_deg", "ris.fixed_states_file"),
            "the job does not run the method 'fixed'",
        )
    if all(surface.fixed_states_file for surface in scenario.ris):
        yield Ignored(("optimizer.fixed_phase_deg",), "ris.fixed_states_file gives the states")


def _sets_theta_from_channels(scenario: Scenario) -> bool:
    return any(METHODS[name].optimises_surface for name in scenario.optimizer.methods)


def _takes_prior(scenario: Scenario) -> bool:
    return reads_prior(scenario) and _sets_theta_from_channels(scenario)


def _training_rules(scenario: Scenario) -> Iterator[Ignored]:
    keys = scenario.training
    if keys is None:
        return
    if not keys.moving:
        yield Ignored(("training.heading_deg", "training.num_instants"), "no user moves")
    if not keys.sends_pilots:
        of_pilots = ["num_pilots", "num_precoder_pilots", "power_dbm", "subcarrier_spacing_hz"]
        if not keys.moving:
            of_pilots.append("period_s")
        dotted = tuple(f"training.{name}" for name in of_pilots)
        yield Ignored((*dotted, *_OF_THE_PRIOR), f"training.method is {keys.method!r}")
    elif not _sets_theta_from_channels(scenario):
        yield Ignored(
            ("training.method", "training.num_pilots", *_OF_THE_PRIOR),
            "no method of the job sets the surface from an estimate",
        )
    elif not reads_prior(scenario):
        yield Ignored(_OF_THE_PRIOR, f"{keys.method!r} takes no prior in this scenario")


def _link_rules(job: Job, scenario: Scenario) -> Iterator[Ignored]:
    if not job.decodes:
        return
    keys = scenario.link
    if keys.mcs or keys.uncoded:
        yield Ignored(("link.bler_target",), "the modulation is fixed, so nothing adapts to it")
    if job.command != "run":
        yield Ignored(("link.enabled",), "the throughput was asked for")
        yield Ignored(("link.ber_curve_power_dbm",), "only run draws BER curves")
