"""Misses that are weighted by stratum of load: unbiased, less variable, and with sound limits."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridpool.analysis.measures.cells import Cells
from gridpool.model import CtMixture, CtValues, Prior, Uniform
from gridpool.simulation.counts import Counts
from gridpool.simulation.journal import Journal, Packed
from gridpool.simulation.tally import strata_of

SINGLY = "replicates: 8\ngrid: {p: 0.3}\nschemes: single\nloads: ct_mixture\n"
SINGLY += "assay: {kind: qpcr, cutoff: 35, dropout: 0, contamination: 0}"


class Mistaken(CtMixture):
    def cdf(self, loads):
        return loads / 60


@pytest.mark.parametrize(
    "loads", [CtMixture(shift=2), Uniform(7), Uniform(math.inf), CtValues([20, 20, 31.5, 38])]
)
def test_each_stratum_holds_its_stated_share_of_the_loads(loads):
    prior = Prior(0.1, loads)
    edges, shares = strata_of(prior)
    drawn = np.bincount(edges.searchsorted(prior.sample), minlength=shares.size) / prior.sample.size
    assert shares.min() > 0 and shares.sum() == pytest.approx(1)
    assert np.all(np.abs(drawn - shares) < 4.5 * np.sqrt(shares / prior.sample.size))


def test_a_users_distribution_function_is_not_relied_on():
    assert strata_of(Prior(0.1, Mistaken())) is None


def test_the_weighted_rate_is_unbiased_and_more_precise_and_its_limits_hold(graph_from):
    graph, seeds = graph_from(SINGLY), 400
    (row,), (step,) = graph.catalogue.rows(), graph.of_rule("simulate_shard")
    runs = [replace(step.task, series=s, by_strata=True).run().counts for s in range(seeds)]
    counts = Counts.joined(runs)
    weighted = Cells.of([row] * seeds, counts)
    plain = Cells.of([row] * seeds, replace(counts, histograms={}))

    # A single test misses if its Ct and its noise add up to the cutoff.
    true = sum(
        weight * math.erfc((35 - mean) / math.hypot(sd, 0.5) / 2**0.5) / 2
        for weight, mean, sd in CtMixture().components
    )
    rates = weighted.rates().fn
    assert abs(rates.mean() - true) < 3.5 * rates.std() / math.sqrt(seeds)
    assert plain.rates().fn.var() > 3 * rates.var()
    upper = weighted.upper_rates().fn
    assert np.mean(upper < true) <= 0.01 + 2 * math.sqrt(0.01 / seeds)
    assert np.median(upper - rates) < 0.7 * np.median(plain.upper_rates().fn - plain.rates().fn)


def test_a_journal_gives_back_what_it_was_given_and_passes_over_a_damaged_end(graph_from, tmp_path):
    (step,) = graph_from(SINGLY).of_rule("simulate_shard")
    found = {f"{s:020}": replace(step.task, series=s, by_strata=True).run() for s in range(3)}
    journal = Journal(tmp_path / "search")
    for key, counts in found.items():
        journal[key] = Packed(counts)
    journal.write()
    (path,) = tmp_path.glob("search.*")
    whole = path.read_bytes()

    def kept(content):
        path.write_bytes(content)
        again = Journal(tmp_path / "search")
        return [one and one.found.as_json() for one in map(again.get, found)]

    expected = [counts.as_json() for counts in found.values()]
    assert kept(whole) == expected
    assert kept(whole[:-5]) == kept(whole[:-1] + b"?") == [*expected[:2], None]
    assert kept(bytes(100)) == [None] * 3
