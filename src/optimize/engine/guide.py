"""Long steps for dear subproblems, found on a few scenarios whose slope is corrected to the whole sample's.

The few share the ridges and the curvature of the whole, which cutting planes need many passes to learn
(after Shamir, Srebro and Zhang, 2014). They only propose points, so every bound remains the whole sample's.
"""

from optimize.engine.master import Master
from optimize.engine.program import Stage
from optimize.engine.recourse import Cuts, Recourse
from optimize.engine.search import Allowance, Search

GUIDE_SCENARIOS = 4
GUIDED_STEPS = 6
GUIDE_ITERATIONS = 40  # for each step
GUIDE_GAP = 0.5  # times the solver's


def follow_a_guide(search: Search, best: Cuts, box: Stage, allowance: Allowance) -> Cuts:
    whole = search.recourse
    if not whole.program.large or len(whole.sample) < 4 * GUIDE_SCENARIOS:
        return best
    with Recourse(whole.program, whole.sample.thinned(GUIDE_SCENARIOS), whole.workers, whole.risk) as few:
        own = few.cuts(best.point)
        master, wanted = Master(box, own), GUIDE_GAP * allowance(best.profit)
        for _ in range(GUIDED_STEPS):
            if search.exhausted:
                break
            few.first_profit = box.profit + best.gradients.sum(axis=0) - own.gradients.sum(axis=0)
            master.reward(few.first_profit)
            own = few.cuts(best.point)
            guide = Search(few, master, GUIDE_ITERATIONS, search.stop, lambda _: None)
            found, _ = guide.climb(own, box, lambda _: wanted)
            if found.profit - own.profit < wanted:
                break
            search.progress(f"iteration {search.iterations + 1}, profit {best.profit:,.0f}")
            cuts = search.evaluate(found.point)
            if cuts.profit <= best.profit:
                break
            best, own = cuts, found
    return best
