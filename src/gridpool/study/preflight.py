"""The check before a run, which builds and tries each part of a study so that faults show early."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridpool.errors import errors_in, require, warn
from gridpool.model.abilities import (
    ASSAY,
    DECODER,
    POPULATION,
    checked_loads,
    checked_people,
    checked_readings,
    errors_traced_to,
    is_built_in,
    place_of,
)
from gridpool.model.arrays import Array, read_only
from gridpool.model.assays import Sum
from gridpool.model.decoders.plain import Paper
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.designs.grid import Grid
from gridpool.model.loads import as_loads
from gridpool.model.parts import Assay, Population
from gridpool.model.prior import Prior
from gridpool.simulation.engine import Experiment, run
from gridpool.simulation.methods import Method
from gridpool.simulation.tasks import Builder
from gridpool.study.catalogue import Catalogue
from gridpool.study.limits import measured_values, values_needed
from gridpool.study.parts import LABELLED, Part
from gridpool.study.rows import parts_of
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import Study
from gridpool.study.sizes import Sizes
from gridpool.study.values import as_it_looks

_TRIAL_ITEMS = 20_000
#: The decoders are tried on a small grid, in place of a design with more items than this.
_LARGEST_TRIED = 2_500
#: An assay is tried on so many pools, which have this size unless the scheme says.
_TRIAL_POOLS, _USUAL_POOL = 400, 8
#: A reading does not fit a load if it fits another so many times better, which is three standard
#: deviations of Gaussian noise. Further positives may add this share of such readings.
_MISFIT, _MOST_MISFITS = 100, 0.2


def preflight(study: Study, catalogue: Catalogue) -> None:
    model = study.models[-1].parts
    prior = Builder().prior(model, study.grid.p[-1])
    smallest = _smallest_of_each(catalogue.simulated)
    sources = [source for spec in study.specs if (source := spec.part({}).source)]
    with errors_in(study.source), errors_traced_to(sources):
        require(
            prior.load_abilities.ct_scale or not prior.assay_abilities.ct_scale,
            f"assay: {study.assay.label} reads Ct values, and {study.loads.label} loads have none. "
            "Set `loads: ct_mixture`, or `ct_scale = True` in your own load model.",
        )
        assays = (one for part in parts_of([study.assay]) for one in part.of_each_round)
        is_noisy = any(_is_noisy(one.build()) for one in assays)
        _check_posterior(study, smallest, prior)
        for part in parts_of([study.population]):
            _check_prevalence(part.build(), prior.p)
            _check_batches(part.build(), catalogue, catalogue.p)
        population = model.population.build()
        _warn_of_other_randomness(study, prior, population)
        for scheme in smallest if study.replicates else ():
            _try_once(Experiment([_trial_method(scheme)], prior, population, 2, study.settings))
        for scenario in study.scenarios:
            with errors_in(f"scenarios: {scenario.name}"):
                _try_scenario(scenario, study, catalogue, _trial_method(smallest[0]))
        _check_labels(study)
        _check_assays(study, catalogue)
        _check_sizes(study, catalogue)
        _check_measured_values(study)
        _check_decoders(study, smallest, prior, is_noisy)


def _try_scenario(scenario: Scenario, study: Study, catalogue: Catalogue, method: Method) -> None:
    builder, model, p = Builder(), study.models[-1], study.grid.p[-1]
    true = scenario.applied_to(model).actual.parts
    population, prior = true.population.build(), builder.prior(true, scenario.true_p(p))
    _check_prevalence(population, prior.p)
    _check_batches(population, catalogue, [scenario.true_p(one) for one in catalogue.p])
    if study.replicates:
        told = builder.prior(model.parts, p)
        run(Experiment([method], prior, population, 2, study.settings, told=told))


def _check_labels(study: Study) -> None:
    for role in LABELLED:
        labels = {spec.label for spec in getattr(study, role)}
        require(
            len({*map(as_it_looks, labels)}) == len(labels),
            f"{role}: two labels differ only in their spaces. Rename one.",
        )


def _check_assays(study: Study, catalogue: Catalogue) -> None:
    """What a user's assay declares must also hold for pools with several positives."""
    has_posterior = {
        part: getattr(type(decoder), "_infer", None) is Posterior._infer
        for part, decoder in catalogue.built_decoders().items()
    }
    decoded = [one for one in catalogue.simulated if any(map(has_posterior.get, one.decoders))]
    sizes = [max(2, one.columns["n"] or _USUAL_POOL) for one in decoded]
    pairs = {(model.parts.loads.id, model.parts.assay.id): model.parts for model in study.models}
    priors = (Builder().prior(parts, study.grid.p[0]) for parts in pairs.values())
    for prior in (one for first in priors for one in first.of_each_assay):
        methods = prior.assay.read, prior.assay_abilities.likelihood
        if all(map(is_built_in, filter(None, methods))):
            continue
        if prior.assay_abilities.reads_largest:
            _check_reads_largest(prior)
        if prior.assay_abilities.likelihood and sizes:
            for size in {min(sizes), min(max(sizes), _LARGEST_TRIED)}:
                _check_likelihood(prior, int(size))


def _with_several_positives(prior: Prior, size: int, rng: np.random.Generator) -> Array:
    """The (members, pools, 1) loads of such pools, where a pool has one positive on average."""
    positives = rng.poisson(1, 10 * _TRIAL_POOLS)
    positives = positives[positives > 1][:_TRIAL_POOLS]
    is_positive = rng.permuted(np.arange(size)[:, None] < positives, axis=0)
    loads = np.zeros(is_positive.shape)
    drawn = checked_loads(prior.loads.draw, rng, int(is_positive.sum()))
    loads[is_positive] = as_loads(drawn, prior.loads)
    return read_only(loads[..., None])


def _check_reads_largest(prior: Prior) -> None:
    """The exact rates rest on this, and they certify designs."""
    rng = np.random.default_rng(0)
    loads = _with_several_positives(prior, _USUAL_POOL, rng)
    largest, hides_up_to = loads.max(axis=0), prior.assay_abilities.hides_up_to
    expected = np.where(largest > hides_up_to(_USUAL_POOL), largest, 0) if hides_up_to else largest
    require(
        np.allclose(checked_readings(prior.assay.read, loads, rng), expected, rtol=1e-6, atol=0),
        f"assay: {place_of(prior.assay.read)} does not read a pool's largest load, though it says "
        "`reads_largest = True`. Remove that.",
    )


def _check_likelihood(prior: Prior, size: int) -> None:
    """The posterior takes a reading to depend on the pool's largest load alone."""
    likelihood, rng = prior.assay_abilities.likelihood, np.random.default_rng(0)
    assert likelihood
    loads = _with_several_positives(prior, size, rng)
    largest = loads.max(axis=0)[:, 0]
    alone = loads * (np.arange(size)[:, None, None] == loads.argmax(axis=0))
    # Other loads that a reading might fit better. Some are stronger than any one positive's.
    totals, positives = loads.sum(axis=0)[:, 0], np.count_nonzero(loads, axis=0)[:, 0]
    tried = np.unique([largest * 0, largest, totals, totals / positives])

    def share_that_misfit(members: Array, tried: Array) -> float:
        readings = checked_readings(prior.assay.read, read_only(members), rng)[:, 0].astype(float)
        with np.errstate(all="ignore"):
            chances = np.nan_to_num(likelihood(readings, np.full(readings.size, size), tried))
        at_largest = chances[np.arange(readings.size), tried.searchsorted(largest)]
        return float(np.mean(at_largest <= chances.max(axis=1) / _MISFIT))

    try:
        share_that_misfit(alone, tried)
    except (LookupError, ValueError):  # a likelihood need only know the loads that can occur
        tried = np.unique([largest * 0, largest])
    excess = share_that_misfit(loads, tried) - share_that_misfit(alone, tried)
    require(
        excess < _MOST_MISFITS,
        f"assay: {place_of(likelihood)} contradicts {excess:.0%} of what the assay reads in pools "
        "with several positives. The posterior takes a reading to depend on the pool's largest "
        "load alone. Use a decoder of your own that allows for the others, or one that asks only "
        "whether a pool is positive, such as comp.",
    )


def _check_sizes(study: Study, catalogue: Catalogue) -> None:
    """If no design is small enough, a search has nothing to simulate. Lists still give rates."""
    limits = study.limits.each[0]
    if not limits.on_sizes:
        return
    sizes = Sizes(limits, study.models[0], study.grid.p[0])
    designs = catalogue.scheme_parts
    if catalogue.is_searched:
        spaces = catalogue.spaces(limits.values.get("max_items", math.inf))
        if any(space.starts(study.grid.p[0], sizes.fit) for space in spaces):
            return
        designs = [design for space in spaces for design in space.designs]
    elif any(map(sizes.fit, designs)):
        return
    key, value = sizes.obstacle(designs)
    message = (
        f"limits.{key}: no design of these schemes is within {key} = {limits.values[key]:,} and "
        f"the other limits. The nearest needs {value:,.0f}. Raise the limit, or add a scheme."
    )
    if catalogue.is_searched:
        raise NoSuchDesign(message)
    warn(f"{study.source}: {message}")


def _check_measured_values(study: Study) -> None:
    """If too few Ct values are measured to certify any design, a search is of no use."""
    values, epsilon = measured_values(study.models[0]), study.limits.epsilon[-1]
    require(
        not (study.is_searched and 0 < values < values_needed(epsilon)),
        f"loads: {values:,} Ct values cannot show that under {100 * epsilon:g}% of all patients "
        f"are missed. That needs at least {values_needed(epsilon):,}, and more if the design "
        "misses any of them. Give more values, or a larger epsilon.",
    )


def _smallest_of_each(schemes: Sequence[Part]) -> list[Part]:
    by_label: dict[str, Part] = {}
    for part in sorted(schemes, key=lambda part: part.items):
        by_label.setdefault(part.label, part)
    return list(by_label.values())


def _trial_method(part: Part) -> Method:
    scheme = part.build()
    if type(scheme).run is Design.run and scheme.n_items > _LARGEST_TRIED and not part.spec.trial:
        scheme = Grid(13, 4)
    return Method(scheme, [decoder.build() for decoder in part.decoders])


def _check_posterior(study: Study, schemes: Sequence[Part], prior: Prior) -> None:
    decoders = (decoder.build() for scheme in schemes for decoder in scheme.decoders)
    require(
        type(prior.assay) is not Sum or not any(isinstance(one, Posterior) for one in decoders),
        "decoders: the posterior takes a reading to depend on the pool's largest load alone, but "
        f"the assay {study.assay.label} adds the loads up. Use the decoder nnls.",
    )


def _check_decoders(study: Study, schemes: Sequence[Part], prior: Prior, is_noisy: bool) -> None:
    """One that waits for equal readings would miss nearly every positive under a noisy assay."""
    tolerance = 1.5 if prior.load_abilities.ct_scale else 0.05
    for decoder in {decoder: None for scheme in schemes for decoder in scheme.decoders}:
        abilities, kind = DECODER.of(decoder.build()), decoder.spec.kind
        require(
            not (is_noisy and abilities.waits_for_ties) or "tolerance" in decoder.spec.numeric,
            f"decoders: {kind} waits for equal readings, which the assay {study.assay.label} "
            f"almost never gives. Write its tolerance, as in {{kind: {kind}, tolerance: "
            f"{tolerance}}}, or use the decoder posterior.",
        )
        if caveat := abilities.caveat_under(prior.assay):
            warn(f"{study.source}: decoders: {caveat}")


def _check_prevalence(population: Population, p: float) -> None:
    """Every rate is a share of the positives or negatives that p makes one expect."""
    items, replicates = shape = (1200, 100)
    places = checked_people(population, np.random.default_rng(0), shape, p, False).positive
    shares = np.bincount(places % replicates, minlength=replicates) / items
    error = np.sqrt(max(shares.var(), 10 * p / items) / replicates)
    require(
        abs(shares.mean() - POPULATION.of(population).share_positive(items, p)) < 6 * error,
        f"{place_of(population.draw)} made a share {shares.mean():.3g} positive at p = {p:g}. "
        "On average it must be p.",
    )


def _check_batches(
    population: Population, catalogue: Catalogue, prevalences: Sequence[float]
) -> None:
    """A rate needs positives, or negatives, to be a share of."""
    share_positive = POPULATION.of(population).share_positive
    for spec in catalogue.schemes if catalogue.is_searched else ():
        sizes = {part.items for part in catalogue.simulated if part.label == spec.label}
        # A search would favour the batches in which the number of positives is rounded down.
        require(
            all(len({share_positive(items, p) for items in sizes}) == 1 for p in prevalences),
            f"schemes: {spec.label}: in this population the prevalence depends on the size of "
            "the batch, so a search must not vary that. Give the scheme one value of `items`, or "
            "list the values in place of `auto`.",
        )
    items = min(part.items for part in catalogue.simulated)
    for p in prevalences:
        share = share_positive(items, p)
        require(
            0 < share < 1,
            f"population: at p = {p:g}, a batch of {items} items has no "
            f"{'negative' if share else 'positive'}. Give the schemes more items, or change p.",
        )


def _warn_of_other_randomness(study: Study, prior: Prior, population: Population) -> None:
    """A part that draws from anything but its `rng` gives other results for the same seed."""
    loads, assay = prior.loads, prior.assay

    def drawn() -> list[Any]:
        rng = np.random.default_rng(0)
        members = as_loads(checked_loads(loads.draw, rng, 600), loads).reshape(3, 50, 4)
        members = members[: int(min(3, prior.largest_pool))]
        people = checked_people(population, rng, (1200, 4), prior.p)
        return [members, people.positive, checked_readings(assay.read, read_only(members), rng)]

    methods = loads.draw, population.draw, assay.read
    for method, once, again in zip(methods, drawn(), drawn(), strict=True):
        if not np.array_equal(once, again):
            warn(
                f"{study.source}: {place_of(method)} gives other numbers for the same seed, so "
                "the study cannot be reproduced. Draw only from its `rng`."
            )
            return


def _is_noisy(assay: Assay) -> bool:
    """Whether pools with the same strongest member can read differently."""
    # Not square: a grid has as many members as pools, which hides a `read` along the wrong axis.
    loads = np.zeros((3, 5, 2))
    strongest = 30.0 if ASSAY.of(assay).ct_scale else 0.75
    loads[0], loads[1, 0] = strongest, strongest - 0.5
    loads = loads[: int(min(3, ASSAY.of(assay).largest_known_pool))]
    readings = checked_readings(assay.read, read_only(loads), np.random.default_rng(0))
    # Readings of 0 or 1 err, but they do tie.
    return len(set(readings[readings > 0].tolist())) > 1


def _try_once(experiment: Experiment) -> None:
    if not experiment.uses_ranks:
        run(experiment, range(1))
        return
    on_ranks = replace(experiment, replicates=max(2, _TRIAL_ITEMS // experiment.items))
    # One decoder with a tolerance makes the simulator pass real loads to all.
    tolerant = Method(Design(np.zeros((experiment.items, 1))), [Paper(tolerance=1)])
    on_loads = replace(on_ranks, methods=[*on_ranks.methods, tolerant])
    found: Any = run(on_ranks, range(1)).as_json()
    require(
        found == run(on_loads, range(1)).take(slice(-1)).as_json(),
        "a part says `ordinal = True`, but gives other results on the ranks of the loads than on "
        "the loads. Set `ordinal = False` in it.",
    )
