"""The constants that tune a search, each with its reason.

None of them bears on the guarantee, which rests on certification alone. They trade a search's time
against how near its answer comes to the optimum, and benchmarks/search.py measures both.
"""

from typing import NamedTuple


class Stage(NamedTuple):
    """The settings of one stage of a search, which is one walk among the designs.

    Each stage takes smaller steps, and larger samples, than the last.
    """

    #: The ratio between a parameter's value and its neighbours'.
    step: float
    #: The items that a leading design is simulated with, as a share of the budget.
    sample: float
    #: What it is worth to be further inside the limits: the cost times this power of the errors.
    #: Early on, that points to designs whose neighbours are cheaper. In the end only cost counts.
    margin_worth: float
    leaders: int


EARLY_STAGES = [
    Stage(step=2.0, sample=1 / 64, margin_worth=0.12, leaders=2),
    Stage(step=1.4, sample=1 / 32, margin_worth=0.12, leaders=1),
    Stage(step=1.18, sample=1 / 16, margin_worth=0.1, leaders=1),
    Stage(step=1.07, sample=1 / 8, margin_worth=0.06, leaders=1),
]
#: In place of those, where a search under stricter limits has found the region of good designs.
STAGES_AFTER_A_WINNER = [Stage(step=1.18, sample=1 / 32, margin_worth=0.06, leaders=1)]
LAST_STAGE = Stage(step=1.025, sample=1 / 4, margin_worth=0.02, leaders=1)

# The budget

#: The search's own budget is so many items, or more if a design at its limit would make too few
#: errors in them.
USUAL_ITEMS, FEWEST_ERRORS, MOST_ITEMS = 10**7, 1_600, 2 * 10**9
#: The work follows the positives, so the usual items are fewer if they would hold more than this.
USUAL_POSITIVES = 80_000
#: They are divided by this power of the number of pairs of ε and η, so that a whole curve of optima
#: takes only a few times as long as one.
SHARED_BY_PAIRS = 0.7
#: The simulator's fast path on ranks affords so many times the items.
IF_QUICK = 4
#: A run with no error passes only if the limits allow about so many errors in it.
ERRORS_TO_PASS = 15
#: Each round of a search has so many times the budget of the one before.
GROWTH = 4
#: Unless the study gives a budget, a second round follows only a first of at most so many items.
MOST_BEFORE_SECOND_ROUND = 10**8
#: Exploration has no use for more items than give so many errors, and so many positives.
ENOUGH_ERRORS, ENOUGH_POSITIVES = 4_000, 60_000
#: Its early stages make do with the usual items, if those give so many errors. With fewer, a walk
#: follows chance from design to design, which takes longer than the larger samples do.
FEWEST_IN_STAGES = 1_600
#: A design gets at least so many batches, and enough that its largest possible clump is this share
#: of the errors allowed, as long as that takes at most so many times the search's own budget.
FEWEST_BATCHES, CLUMP_SHARE, MOST_RAISED = 50, 1 / 40, 8

# The walk among the designs

#: Weighting by stratum is not expected to leave less than this share of a count's variance.
LEAST_SPREAD = 0.1
#: No walk adds more designs than this, for each entry of `schemes`.
MOST_DESIGNS = 150
#: So many of the best designs are simulated side by side, however many workers there are. All but
#: the first may turn out to have been needless.
SIDE_BY_SIDE = 2
#: A walk moves on only for a gain of this share of the logarithm of its step, or else it would
#: wander among designs that are about as good.
LEAST_GAIN = 0.05
#: The ratios at which a ridge is looked for, and at which the designs beside it are then visited.
RIDGE_STEPS, BESIDE_RIDGE = (1.1, 1.25, 1.5), 1.03
#: A design is on the ridge if its cost is within this share of the best. So many are followed up.
ON_RIDGE, MOST_ON_RIDGE = 0.06, 5

# The scores of designs

#: A design's first replicates, as a share of the budget. They are raised toward a share of its
#: stage's sample, but only up to so many positives, which take about as long as their set-up.
FIRST_SAMPLE, FIRST_OF_A_STAGE, FIRST_POSITIVES = 1 / 64, 1 / 4, 1_200
#: Standard errors by which a score is hopeful, and by which a design is clearly inside a limit.
HOPE, CLEARLY = 1.5, 2.0
#: A cost gets this share of the hope, since designs of equally many items meet the same positives.
HOPE_IN_COST = 0.5
#: Past a limit, the score takes this power of the errors.
PENALTY = 10.0
#: In the last stage, a design that is not expected to pass comes after all that are.
UNLIKELY = 100.0
#: A design within this share of its limits is no better for being further inside.
SAFE = 0.25
#: A cost is known well enough if its standard error is this share of the logarithm of the step.
COST_PRECISION = 0.3
#: Replicates double, so a sample counts as complete from this share of it on.
NEARLY = 0.7
#: A design is left undecided if it is not ruled out by a sample that grows with the cube of what
#: it would save. The sample is the whole budget at this saving, and lies within these shares of it.
SAVING_WORTH_A_BUDGET = 0.08
LEAST_SAMPLE, MOST_SAMPLE = 1 / 8, 2

# The candidates for certification, and the rounds

#: In each round. Later ones would get next to none of the risk, and so could hardly pass.
MOST_CANDIDATES = 20
#: A candidate is sought so many standard errors further inside than it needs to be to pass.
TO_SPARE = 0.8
#: While there is no winner, a design is tried if its upper limits are expected within this factor.
WORTH_A_TRY = 1.15
#: Decoders whose shares of the limits differ by less, or are both below the second, are as safe.
AS_SAFE, SAFE_ENOUGH = 0.004, 0.6
#: A design must be this much cheaper than the winner to be worth a trial, or to leave a doubt.
WORTH_SAVING = 0.01
#: Costs within this share of an undecided candidate's count as equal to it. The share grows.
FIRST_SPACING, SPACING_GROWTH = 0.015, 1.3
#: A candidate's first test takes this share of its budget.
FIRST_TEST = 1 / 8
#: If the best design is so far outside a limit, finer steps cannot help.
HOPELESS = 1.5
#: A search gives itself a second round if an undecided design would save more than this, or
#: more than the second if it needs no decoder or takes the simulator's fast path.
WORTH_A_ROUND, WORTH_A_QUICK_ROUND = 0.075, 0.055
#: After the early stages, a walk tries no more neighbours once it has taken so many budgets.
MOST_BUDGETS = 1.5
#: For showing progress: a search is taken to be half done once it has simulated so many items.
ITEMS_AT_HALF_TIME = 2 * USUAL_ITEMS
