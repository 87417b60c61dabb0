"""A plan tried on fresh scenarios, which give its measures and their intervals."""

from dataclasses import dataclass

from forecast.sampling.sampler import Sampler
from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import NEUTRAL, Risk, Work
from optimize.measures.controls import LEAST_EVALUATED, Controls
from optimize.measures.dispatched import Losses, dispatch_losses
from optimize.measures.evaluation import Evaluation, Foresight, evaluate, with_foresight
from optimize.measures.intervals import Estimate, Interval
from optimize.measures.result import BestPlan, Result, Round
from optimize.measures.settings import Saa
from optimize.measures.study import Study
from optimize.measures.submission import Submission
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.streams import Stream

BATCHES = 16  # of the sample, where its scenarios depend on each other or share the controls' means


@dataclass(frozen=True)
class FreshTrial:
    study: Study
    sampler: Sampler
    settings: Saa
    seed: int
    work: Work

    def _evaluation(
        self, fresh: Scenarios, decision: Array, sent: Submission | None, relax: bool
    ) -> tuple[Evaluation, Foresight, Losses | None]:
        with self.study.on(fresh, self.work.workers) as instance:
            evaluation = evaluate(instance, decision, sent, self.work.progress)
            most = self.settings.foresight_scenarios
            foresight = with_foresight(
                instance, evaluation.decided, most, self.seed, self.work.progress, relax
            )
            most = 0 if relax else self.settings.dispatch_scenarios
            losses = dispatch_losses(
                instance, decision, sent, evaluation, most, self.seed, self.work.progress
            )
            return evaluation, foresight, losses

    def _controls(self, fresh: Scenarios, sent: Submission | None) -> Controls | None:
        day, count = self.study.problem, self.settings.controls
        if sent is None or not count or len(fresh) < LEAST_EVALUATED:
            return None
        assert isinstance(day, DayAheadModel)
        self.work.progress("Drawing many more prices and inflows, to narrow the intervals")
        fixed_mw = self.study.stochastic.program.first.layout.unpack(self.study.ev_decision)["curve"][:, 0]
        random = Stream.CONTROLS.random(self.seed)
        return Controls.for_bids(
            day, sent.orders, fixed_mw, fresh, BATCHES, self.sampler, count, random, self.work
        )

    def result(self, plan: BestPlan, sent: Submission | None, count: int, relax: bool) -> Result:
        """The result on `count` scenarios, not marked as converged. `relax` spares integers and controls."""
        self.work.progress(f"Drawing {count:,} fresh scenarios")
        alpha, risk = 1 - self.settings.confidence, self.study.risk
        batches = 1 if self.sampler.independent else min(BATCHES, count)
        fresh = self.sampler.draw(-(-count // batches), Stream.EVALUATION.random(self.seed), batches)
        evaluation, foresight, losses = self._evaluation(fresh, plan.decision, sent, relax)
        controls = None if relax else self._controls(fresh, sent)

        def estimate(profits: Array, risk: Risk = risk) -> Estimate:
            singly = self.sampler.independent and not risk.weight and controls is None
            units = len(profits) if singly else min(BATCHES, len(profits))
            return Estimate.from_profits(profits, units, risk, controls.luck(profits) if controls else None)

        decided, expected_value = map(estimate, (evaluation.decided, evaluation.expected_value))
        submitted, ladder, nothing = (
            None if profits is None else estimate(profits)
            for profits in (evaluation.submitted, evaluation.ladder, evaluation.doing_nothing)
        )
        if foresight.subsample:
            ws = decided.interval(alpha / 4) + Interval.for_mean(foresight.gains, alpha / 4)
            gain = Interval.for_mean(foresight.gains, alpha / 3)
        else:
            best = estimate(evaluation.decided + foresight.gains)
            ws, gain = best.interval(alpha / 2), (best - decided).interval(alpha / 3)
        history = plan.history
        if not history:  # no plan gains more over this one than foresight does
            most = max(gain.high, 0.0) + foresight.unproven
            bounded = decided.interval(alpha / 3).widened(above=most)
            history = (
                Round(plan.scenarios, bounded, Interval(min(max(gain.estimate, 0.0), most), 0.0, most)),
            )
        gap = history[-1].gap.high
        unpaired = decided.interval(alpha / 6) - expected_value.interval(alpha / 6)
        dispatched = loss = None
        if losses is not None:
            # Even all of these scenarios are a sample.
            profits = evaluation.decided if evaluation.submitted is None else evaluation.submitted
            linear, lost = estimate(profits, NEUTRAL), Losses(losses.eur, None)
            dispatched, loss = linear.interval(alpha / 4) - lost.interval(alpha / 4), lost.interval(alpha / 2)
        result = Result(
            problem=self.study.problem.name,
            scenarios=plan.scenarios,
            confidence=self.settings.confidence,
            converged=False,
            ev=self.study.ev,
            vrp=decided.interval(alpha / 3).widened(above=gap),
            eev=expected_value.interval(alpha / 2),
            vss=(decided - expected_value).interval(alpha / 3).widened(above=gap),
            ws=ws.widened(above=foresight.unproven),
            evpi=gain.widened(gap, foresight.unproven).at_least_zero(),
            gap=history[-1].gap,
            risk=risk,
            expected_profit=estimate(evaluation.decided, NEUTRAL).interval(alpha / 2),
            cvar=estimate(evaluation.decided, risk.cvar_alone).interval(alpha / 2),
            export_cost=(decided - submitted).interval(alpha / 2) if submitted else None,
            ladder=ladder.interval(alpha / 2) if ladder else None,
            lead_over_ladder=(submitted - ladder).interval(alpha / 2) if submitted and ladder else None,
            dispatched=dispatched,
            dispatch_loss=loss,
            vss_unpaired=None if risk.weight else unpaired.widened(above=gap),
            history=history,
            ws_method=foresight.method,
            no_expansion=nothing.interval(alpha / 2) if nothing else None,
            tables=evaluation.tables,
            ev_tables=self.study.tables(self.study.ev_decision),
        )
        result = losses.taken_from(result) if losses else result
        return result.as_upper_bounds() if foresight.relaxed else result
