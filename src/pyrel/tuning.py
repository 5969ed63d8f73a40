"""The constants that tune the solver."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A test or a benchmark passes its own to a job, as `tuning=Tuning(...)`. This is not a public interface.

    Except where a heading says otherwise, these decide how an equilibrium is reached, and not what it is. Checkpoints
    and summaries take no notice of them. The *excess cost* of some trips is what they would save on their least-cost
    paths, and the gap is that as a share of their total cost.
    """

    # Choosing between PHAST and Dijkstra's method. The times are rough, and only their ratios matter.

    dijkstra_node_nanoseconds: float = 100
    """The time that Dijkstra's method takes for each node, from one origin."""
    phast_shortcut_nanoseconds: float = 0.5
    """The time that PHAST takes for each shortcut, from one origin."""
    customization_triangle_nanoseconds: float = 4
    """The time that customizing the contraction hierarchy for a new cost takes for each of its triangles."""
    customization_shortcut_nanoseconds: float = 20
    """The time that the same takes for each shortcut."""
    hierarchy_min_origins: int = 16
    """With fewer origins no hierarchy is built, since building it takes about as long as this many searches."""
    hierarchy_min_speedup: float = 2
    """A hierarchy is given up unless customizing it is this many times as fast as Dijkstra's method from all
    origins."""

    # Incremental loading

    cold_loading_batches: int = 16
    """An empty network is loaded in this many batches of origins."""
    warm_loading_batches: int = 2
    """Trips that lack a path, as after a closure, are added to a loaded network in this many batches."""
    shared_start_min_classes: int = 3
    """So many classes with one matrix start from an equilibrium of their sum, if the problem is large."""
    shared_start_gap: float = 1e-3
    """That equilibrium is solved to this gap."""
    cold_start_gap: float = 0.1
    """The gap that incremental loading is expected to leave. It stands for the last gap in the first iteration."""

    # A cold start from a sample of the OD pairs

    sample_min_pairs: int = 50_000
    """With fewer pairs, a sample saves no time."""
    sample_min_pairs_per_node: float = 0.01
    """Nor does it if an origin has fewer pairs than this for each node of the graph, since searches then take most of
    the time."""
    sample_share: float = 0.1
    """The sample has at most about this share of the pairs. A large sample starts from a sample of its own."""
    sample_min_draws: int = 4
    """An origin with few trips still has this many draws."""
    sample_gap: float = 1e-3
    """The sample's equilibrium is solved to this gap. Sampling errors would hide the gain from a tighter one."""
    rough_max_iterations: int = 12
    """A smaller problem that serves as a start gets at most this many iterations."""
    guided_loading_batches: int = 16
    """The other pairs are then loaded in this many batches of origins."""
    guided_loading_response: float = 0.2
    """The costs for a batch respond to this share of what the earlier ones differ by from the sample. With none, all
    would take the same of two routes that tie. With much more, they would take routes that the equilibrium does not."""
    sample_start_gap: float = 0.02
    """This takes the place of `cold_start_gap`."""

    # Column generation

    new_path_min_saving: float = 0.7
    """A new path is stored if it saves its OD pair this share of the average pair's excess cost at the last gap. On a
    region, a few such paths hold most of the gap."""
    new_path_min_pairs: int = 200_000
    """That average is taken over at least this many pairs. With few pairs, another iteration costs more than storing
    every new path."""
    new_path_slack: float = 0.25
    """A new path may forgo this share of what the shortest would save, so as to differ from its pair's busiest path in
    fewer places."""
    new_path_slack_min_size: int = 2_000_000
    """Below this many origins times arcs it forgoes nothing, since paths are then too short for that to save time."""
    new_path_slack_min_gap: float = 1e-6
    """Nor does it below this gap. Flow would otherwise stay on paths that only nearly tie with the shortest, and the
    most likely path flows would take them for ties."""
    unused_path_margin: float = 10.0
    """An unused path is kept while its relative excess cost is within this many times the gap, so that flow can return
    to it without a search."""
    large_problem_size: int = 200_000
    """From this many origins times arcs, it pays to measure the gap before storing paths near the end, and to search on
    tangents for a risk-averse class."""
    measure_first_margin: float = 8.0
    """Once the gap is within this many times its target, a search first only measures it, since new paths may be of no
    use."""
    expected_gap_reduction: float = 10
    """If that measurement misses the target, the last gap is taken to be at least the measured one divided by this. A
    warm start can be much further from equilibrium than the result that it came from."""

    # Column generation for a risk-averse class

    tangent_variance_factors: tuple[float, ...] = (1.0, 3.0, 0.25)
    """Successive PHAST searches on the cost's tangent weigh each link's own variance by these factors in turn, so that
    each finds paths that the last could not."""
    first_label_search_gap: float = 3e-5
    """Searches on tangents take a twentieth of the work of the label-setting search, but cannot tell what they miss.
    The first label-setting search follows once their gap is below this."""
    next_label_search_share: float = 0.1
    """The next follows once their gap is below this share of the gap that the last one found."""
    label_search_margin: float = 3
    """One also follows once their gap is the target divided by this. One more search on a tangent is much quicker than
    a label-setting search that just misses the target."""
    few_labels: int = 3
    """The labels that are kept at a node while the gap is wide. No run ends on such a search unless it was exact."""
    many_labels: int = 24
    """The labels that are kept at a node once the gap is narrow, and for skims."""
    certifying_labels: int = 256
    """They are this many if the gap is to be certified. That takes little longer, and leaves few origins to search
    again."""
    many_labels_gap: float = 1e-5
    """A gap below this counts as narrow."""
    many_labels_margin: float = 3
    """So does a gap within this many times its target."""
    origin_search_work: int = 50_000_000
    """The label comparisons after which the search from one origin stops being exact. This bounds its memory, and the
    wait after Ctrl-C."""

    # The same, when adjacent links vary together. Tangents then miss more paths, and label setting is quicker.

    adjacent_first_label_search_gap: float = 1e-3
    """This takes the place of `first_label_search_gap`."""
    adjacent_unused_path_margin: float = 100.0
    """An unused path is also kept while its relative excess cost is within this many times the gap at which the next
    label-setting search is due, since no tangent may find it again."""

    # Certifying the gap of a risk-averse class

    certificate_work: int = 4_000_000_000
    """The label comparisons after which a certificate stops at a sample of origins: about a minute on one core."""
    cheap_certificate_work: int = 200_000_000
    """One that was not asked for stops after this many, or after as many as the last search took if that is more."""
    certificate_batch: int = 4
    """The origins that are certified at once. The number is fixed, so that the sample does not depend on the
    threads."""
    label_growth: int = 4
    """After each certificate, the ordinary search keeps this many times as many labels at a node."""
    max_labels: int = 1 << 20
    """The number of labels does not grow beyond this."""

    # Stopping a search at a time limit or at Ctrl-C

    min_sampled_origins: int = 16
    """At least this many origins are searched before a stop takes effect, so that the gap can be estimated."""
    stop_check_seconds: float = 0.2
    """The size of a batch of origins is adjusted so that a stop is noticed after about this long."""
    phast_batch_origins: int = 32
    """For each thread, a batch for PHAST has a multiple of this many origins."""
    phast_batch_arcs: int = 300_000
    """That multiple is this number over the graph's arcs, which one thread covers between two checks for a stop."""
    stop_grace_seconds: float = 2.0
    """A search that is this near its end finishes after a stop, for the sake of an exact gap."""

    # Equilibration: the restricted master problem

    master_excess_share: float = 0.02
    """One equilibration may leave this share of the excess cost that the last search measured."""
    master_target_share: float = 0.1
    """It may also stop at this share of the excess cost that the target gap allows."""
    master_work_per_arc: int = 8
    """It may visit each arc this many times for each origin."""
    master_min_work: int = 5_000_000
    """It may make at least this many visits to arcs, however small the problem is."""
    slow_progress: float = 0.7
    """If one used up that work and the gap stayed above this share of the last, the later ones may do more. Few origins
    on a network that is congested everywhere need that, since every PAS then affects the others."""
    effort_growth: int = 2
    """The work is then multiplied by this."""
    max_effort: int = 64
    """It grows to at most this many times the usual work."""
    master_max_steps: int = 20
    """It takes at most this many Newton steps."""
    master_slow_step: float = 0.7
    """It ends after a step that leaves more than this share of the excess cost,"""
    master_slow_margin: float = 4
    """if that is within this many times what it may leave. The rest is then on paths that only a search can relieve."""
    settled_margin: float = 1.0
    """A PAS with an unused segment is left out of the later steps once that costs more by this many times what the last
    step changed in their difference. The next equilibration looks at it again."""
    descent_reduction: float = 0.1
    """The coordinate descent of one Newton step ends at this share of the excess cost that it started from."""
    descent_target_share: float = 0.5
    """It also ends at this share of the excess cost that the whole equilibration may leave."""
    descent_max_work: int = 100_000_000
    """It visits at most this many arcs, which takes some tenths of a second. A stop is noticed between descents."""
    full_step_tolerance: float = 1.8
    """The whole Newton step is taken if the objective's slope rises along it by at most this many times its initial
    rate of descent. Below 2, a quadratic objective then falls."""
    short_step_tolerance: float = 1.3
    """The same for a step that has been shortened. At 1 the step would end no later than the lowest point."""
    line_search_min_factor: float = 0.1
    """One trial of the line search shortens the step to no less than this share."""
    line_search_max_trials: int = 100
    """After this many trials the line search takes no step."""
    secant_min_change: float = 1e-6
    """A link's secant slope is used only if its flow changes by more than this share. Less would be round-off."""
    surrogate_min_correlation: float = 0.25
    """The surrogate takes the correlation of a link's time with that of its users' paths to be at least this. The users
    differ, and a slope that is too low makes a step overshoot."""
    min_congestion_weight: float = 0.2
    """In a mixed fleet, a step takes every vehicle to delay others at least this share as much as an average one."""
    av_share_step: float = 1e-6
    """The step of the finite difference that gives a link's delay as a function of its share of automated vehicles."""

    # Extra rounds for the origins that hold most of the gap

    worst_origins_gap_share: float = 0.8
    """The worst origins are the fewest that together hold this share of the excess cost."""
    worst_origins_max_share: float = 0.2
    """They get rounds of their own if they are at most this share of all origins."""
    worst_origins_min_size: int = 2_000_000
    """Below this many origins times arcs they get none, since a round would cost nearly as much as an iteration."""
    worst_origins_max_rounds: int = 4
    """They get at most this many rounds in one iteration."""
    worst_origins_reduction: float = 0.3
    """A round is expected to leave this share of their excess cost, which decides what new paths are stored."""
    worst_origins_rest_share: float = 0.5
    """The rounds end once their excess cost is below this share of the other origins'."""
    worst_origins_target_share: float = 0.2
    """The rounds also end once it is below this share of what the target gap allows."""

    # Step control

    progress_factor: float = 0.99
    """An iteration makes progress if its gap is below this share of the best gap so far."""
    patience: int = 100
    """The solver gives up after this many iterations in a row without progress."""
    convex_patience: int = 20
    """It gives up after so many on a convex problem, where only round-off can stop progress."""
    damping_delay: int = 1
    """On a problem that is not monotone, steps are damped further when the gap rises after more than this many
    iterations without progress."""
    damping_growth: float = 1.5
    """The damping is then multiplied by this."""
    damping_decay: float = 1.1
    """It is divided by this after an iteration with progress, but never falls below 1."""
    max_damping: float = 32.0
    """The damping does not grow beyond this."""

    # Logit: path sets. These decide which paths drivers choose among, and so they do change the equilibrium.

    auto_listed_paths: int = 5_000
    """By default, every loop-free path is listed if there are at most this many. Otherwise paths are generated."""
    max_listed_paths: int = 5_000_000
    """With `path_set="all"`, more paths than this are an error."""
    listing_work_per_path: int = 40
    """Listing is given up after looking at this many arcs for each path that is allowed."""
    reference_gap: float = 1e-3
    """The gap of the user equilibrium at whose link costs paths are generated."""
    path_draw_sd: float = 0.4
    """The standard deviation of the logarithm of the random factor on a link's cost, in one draw."""
    generated_path_margin: float = 0.5
    """An unused generated path is dropped if it costs more than this share above its pair's least cost."""
    generated_path_min_saving: float = 1e-12
    """A path that saves less than this share of its pair's least cost is not added, since that is round-off."""

    # Logit: steps

    logit_averaging_steps: int = 8
    """A cold start begins with this many steps of successive averages. Far from equilibrium they do more than Newton
    steps, which must then be short."""
    logit_max_directions: int = 50
    """The most vectors in the Krylov basis of one Newton step."""
    logit_residual_reductions: tuple[float, float] = (1e-3, 0.1)
    """The basis stops growing once the residual has fallen to a share within this range."""
    logit_reduction_per_gap: float = 10
    """That share is this many times the gap, since an exact step would leave about the square of the gap."""
    logit_target_share: float = 0.3
    """It is larger if that is enough to reach this share of the target gap."""
    small_logit_residual_reduction: float = 0.03
    """Below `large_problem_size`, the share is always this."""
    logit_descent_work_divisor: int = 10
    """The descent after each new vector may spend the equilibration's work divided by this."""
    logit_max_halvings: int = 40
    """The Newton step is dropped if it still goes uphill after being halved this many times."""
    logit_max_cost_rise: float = 0.9
    """A step is accepted if rising link costs take back at most this share of what it gains at fixed costs."""

    # Most likely path flows

    iterations_toward_aim: int = 10
    """After the gap that it needs, the solver spends at most this many iterations on a tighter one that it aims at."""

    tie_gap: float = 1e-10
    """At a wide gap, which paths tie depends on the course that the solver took. So it first goes on to this gap."""
    tie_max_iterations: int = 20
    """It spends at most this many more iterations on that."""
    tie_tolerance_per_gap: float = 1000
    """A path counts as tied with the least-cost one if it is within this many times the gap, as a share of the average
    trip's cost."""
    tie_tolerance_per_root_gap: float = 0.1
    """That share is at most this many times the square root of the gap."""
    tie_min_tolerance: float = 1e-8
    """It is at least this. A tight gap says little of paths with little flow, which can still differ by so much."""
    max_extra_paths: int = 2_000_000
    """Beyond this many paths in addition to one for each OD pair, only a sample of the paths is kept."""
    sampled_fit_paths: float = 2
    """With over this many times `max_extra_paths`, sampling blurs the flows so much that a rough fit is enough."""
    sampled_fit_precision: float = 1e-5
    """The relative precision of that rough fit."""
    large_fit_paths_divisor: float = 10
    """A fit is large if it has more paths than `max_extra_paths` divided by this."""
    large_fit_gap_share: float = 1e-3
    """A large fit ends at a precision of this share of the target gap. A small one goes on to the gap that was
    reached."""
    fit_cost_share: float = 0.01
    """A fit is done only if its errors in link flows can change the gap by no more than this share of its precision."""
    fit_max_steps: int = 60
    """The fit of the link multipliers takes at most this many Newton steps."""
    fit_max_change: float = 5.0
    """Damping keeps one step from changing a multiplier by much more than this."""
    fit_residual_reduction: float = 0.03
    """The conjugate gradients for one step end once the residual has fallen to this share."""
    fit_max_products: int = 40
    """They take at most this many matrix products."""
    fit_max_overshoot: float = 0.7
    """A step is shortened if the dual falls at its end more steeply than this share of its initial rate of rise."""
    fit_min_step_factor: float = 0.1
    """One trial shortens it to no less than this share."""
    fit_min_step: float = 1e-9
    """The fit fails if the step must be shortened to less than this share."""
    preconditioner_max_cycles: int = 200_000
    """The preconditioner is built from at most this many of the bushes' cycles, the heaviest."""
    preconditioner_max_work: int = 20_000_000
    """It is factorised if the cycles' squared lengths add up to at most this. Otherwise only its diagonal is used."""
    preconditioner_products: int = 16
    """It is made anew for the first Newton step after this many matrix products, which take about as long."""
    dropped_share_per_precision: float = 10
    """After the fit, an arc's share of the flow into a node is dropped if it is below this many times the precision."""
    dropped_share_range: tuple[float, float] = (1e-9, 1e-6)
    """That threshold is kept within this range."""

    # Results

    derivative_step: float = 1e-5
    """The step of the finite differences of link times, as a share of a typical argument."""
    derivative_min_flow: float = 1e-3
    """For a derivative by flow, the typical argument is the link's flow plus this share of the largest flow."""
    response_max_products: int = 600
    """GMRES, which finds an equilibrium's response to a change, restarts after this many matrix products."""
    response_max_restarts: int = 3
    """It fails after this many such runs."""
    unlikely_slowdown: float = 100
    """A warning suspects a mistake of units if the total delay is this many times the total free-flow time."""

    # The demand limit of `route`. Sizes are destinations times arcs.

    quick_program_size: int = 20_000
    """Up to this size a linear program finds the limit quickly, and is tried first."""
    max_program_size: int = 300_000
    """Up to this size the linear program is the last resort, when the bounds from equilibria do not meet."""

    # Adjusting a matrix to counts. These do change the matrix a little, as its seed does.

    adjustment_gaps: tuple[float, float] = (1e-6, 1e-5)
    """The equilibrium of each trial matrix is solved to the first gap at least, or to the second if it is large."""
    adjustment_large_size: int = 5_000_000
    """It is large from so many zones times links."""
    adjustment_max_rounds: int = 20
    """The fit has not settled if it needs more trials than this."""
    adjustment_sampled_pairs: int = 120_000
    """The flows' derivatives are measured on the paths of about this many OD pairs."""
    adjustment_logit_paths: int = 4
    """Under logit the sample is smaller by this factor, since each pair has more paths."""
    adjustment_cell_derivatives: int = 20_000_000
    """The number of cells that have a factor of their own, times the number of counts."""
    rerouting_theta: float = 400
    """In those derivatives, drivers in user equilibrium change routes as under logit with this theta, over the mean
    trip time. A finite one allows for a route's running out of drivers."""
    rerouting_max_pas: int = 1500
    """They change routes along at most this many PAS, those that respond most."""

    # Appraisal

    appraisal_gaps: tuple[tuple[float, ...], tuple[float, ...]] = (1e-11, 1e-13), (1e-7, 1e-9, 1e-11)
    """The gaps that are tried in turn until the errors are small: where the equilibrium is unique, and elsewhere."""

    # Independent tasks

    checkpoint_bytes_per_second: float = 100e6
    """A task that makes its record faster than this is not kept in a checkpoint, since doing it again is as quick."""
    no_worker_seconds: float = 30
    """A job fails if a scheduler that was given by its address has had no worker for this long. A user's own client is
    waited for, since its cluster may still be growing."""

    def for_size(self, size: int) -> "Tuning":
        """For a problem of so many origins times arcs.

        A small one takes none of the short cuts that are turned off here. They would save no time there, and the flows
        keep the bits by which earlier releases' checkpoints know their tasks.
        """
        if size >= self.large_problem_size:
            return self
        return replace(
            self,
            settled_margin=math.inf,
            master_slow_step=math.inf,
            logit_residual_reductions=(self.small_logit_residual_reduction,) * 2,
            preconditioner_products=0,
        )


DEFAULT_TUNING = Tuning()
