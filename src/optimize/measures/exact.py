"""The measures on a given set of scenarios, where only the solver's gap is uncertain."""

from dataclasses import replace

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import NEUTRAL, Risk
from optimize.measures.dispatched import dispatch_losses
from optimize.measures.evaluation import evaluate, with_foresight
from optimize.measures.intervals import Interval
from optimize.measures.result import BestPlan, Result
from optimize.measures.saa import SaaLoop
from optimize.measures.submission import submission


def solve_exactly(run: SaaLoop, scenarios: Scenarios, best: BestPlan) -> Result:
    """Solve the scenarios as they are. Of the loop's settings only the two subsamples apply."""
    study, solver, settings = run.study, run.solver, run.settings
    workers, stop, progress = run.work.workers, run.work.stop, run.work.progress

    def report(step: str) -> None:
        progress(f"Solving {len(scenarios):,} scenarios: {step}")

    guessing = replace(run.work, progress=lambda step: progress(f"First guess: {step}"))
    start = study.first_guess(scenarios, solver, guessing, best)
    with study.on(scenarios, workers, best) as instance:
        solution = instance.solve(solver, instance.improved(start).decision, stop, report)
        sent = submission(instance, solution.decision, stop, progress, sampled=False)
        evaluation = evaluate(instance, solution.decision, sent, progress)
        foresight = with_foresight(
            instance, evaluation.decided, settings.foresight_scenarios, run.seed, progress
        )
        losses = dispatch_losses(
            instance, solution.decision, sent, evaluation, settings.dispatch_scenarios, run.seed, progress
        )

    def valued(profits: Array, risk: Risk = study.risk) -> Interval:
        return Interval.exact(risk.objective(profits, scenarios.probability))

    decided, submitted, ladder = evaluation.decided, evaluation.submitted, evaluation.ladder
    # Less than the solver's, where that sent forced flow through a poor segment.
    profit = valued(decided).estimate
    gap = max(solution.bound - profit, 0.0)
    if foresight.subsample:
        gain = Interval.for_mean(foresight.gains, (1 - settings.confidence) / 2).widened(
            above=foresight.unproven
        )
    else:
        gain = (valued(decided + foresight.gains) - valued(decided)).widened(above=foresight.unproven)
        gap = min(gap, max(gain.high, 0.0))
    vrp, eev = Interval.exact(profit).widened(above=gap), valued(evaluation.expected_value)
    loss = losses.interval((1 - settings.confidence) / 2) if losses else None
    is_sampled = foresight.subsample or (losses is not None and losses.probability is None)
    result = Result(
        problem=study.problem.name,
        scenarios=len(scenarios),
        confidence=settings.confidence if is_sampled else 1.0,
        converged=solution.converged or gap <= solver.allowance(solution.profit),
        ev=study.ev,
        vrp=vrp,
        eev=eev,
        vss=vrp - eev,
        ws=Interval.exact(profit) + gain,
        evpi=gain.widened(below=gap).at_least_zero(),
        gap=Interval(gap, 0.0, gap),
        risk=study.risk,
        expected_profit=valued(decided, NEUTRAL),
        cvar=valued(decided, study.risk.cvar_alone),
        export_cost=None if submitted is None else valued(decided) - valued(submitted),
        ladder=None if ladder is None else valued(ladder),
        lead_over_ladder=None if submitted is None or ladder is None else valued(submitted) - valued(ladder),
        dispatched=loss and valued(decided if submitted is None else submitted, NEUTRAL) - loss,
        dispatch_loss=loss,
        ws_method=foresight.method,
        no_expansion=None if evaluation.doing_nothing is None else valued(evaluation.doing_nothing),
        tables=evaluation.tables,
        ev_tables=study.tables(study.ev_decision),
    )
    result = losses.taken_from(result) if losses else result
    return result.as_upper_bounds() if foresight.relaxed else result
