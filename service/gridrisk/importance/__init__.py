"""Builds and checks the importance-sampling proposal that sampled states, years and outlooks draw from.

A proposal draws losses of load more often than chance would, and each sample is weighted back. It is worked
out from the model, and not learned from samples. Its terms are:

- A *scenario* is a weather year, with one level of each forecast error.
- A *condition* is a step of a scenario. It fixes all but the outages.
- A *member* is what can fail: identical units of one generator, a branch, a store or a common cause.
- A *cut* is one way to fall short: the whole system, or a part of it behind full branches. It loses load when
  the MW that outages take from it pass its *margin*.
- A *tilt* multiplies each unit's odds of an outage by exp(tilt x the MW that it would take from the cut).
- A *forced* member is put out for certain, as no tilt suits it: a branch, a common cause, or a large unit
  that seldom fails. A cut with some of them out is a *variant* of that cut, and has less margin.
- A *mode* is one distribution in the mixture that is the proposal: a cut, a condition and a tilt.
- A *spread* mode has no condition or tilt. It has its forced members out at any time when they could be.

`mixing.propose` takes these steps:

1. `members` lists what can fail, and `exposure` gives the margin of any cut in every condition.
2. `cuts` finds the sets of buses that may be short. On a DC network, `congestion` finds more by trials.
3. `survey` estimates the risk of each cut and variant in each condition, and the tilt that suits it. It asks
   `tails` for the distribution of the MW out, and `stores` for what storage adds to the margin.
4. `mixing` makes modes of the largest risks, and shares the samples among them and those of `rare` events.

An outlook needs a proposal for each step, so `outlook/proposing.py` shares out its samples in its own way.

`montecarlo.proposal` has the result, with the equations of a sample's weight. Before a run stops, `check`
looks for risk that the proposal has missed, and holds the run against the exact bound in `floor`.
"""
