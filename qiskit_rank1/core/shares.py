"""Where the error budget goes: every stage's split, with the reason for each share.

A share is a fraction of the budget that its stage is handed. The stages are listed from the top
down. Most shares are allowances: the stage then measures what it really lost, and the rest of the
allowance goes on to the next stage.
"""

from qiskit_rank1.core.budget import Split

# Every preparation

SAMPLED_GRID = Split(
    # A planner picks whatever looks best on its sample of the grid, so the true error tends to be
    # a little larger. The rest covers that, and the transpiler's rounding of small angles.
    planned=0.93,
)
TINY_GRID = Split(
    # On a few qubits errors are exact and each gate counts, so only the transpiler is allowed for.
    planned=0.98,
)
TRANSPILER = Split(
    # Rounding small angles may make a circuit worse by this part of its predicted infidelity.
    rounding=0.04,
    # A circuit that is otherwise exact may lose this part of the request.
    unnoticed=1e-4,
)
WINDOW = Split(
    # The probability outside the window. Halving the window is worth this much.
    left_out=0.25,
    # A window that the user named must leave at least this to the method.
    least_for_method=0.01,
)
LEFT_OUT_OF_WINDOW = Split(
    # Each halving of the period of f may take this part, as there can be many.
    halved_period=1 / 16,
)
CARRIER = Split(
    # The costs of the polynomial phase and of the rest of f both grow as the log of their accuracy.
    phase=0.4,
    # An imaginary part that holds less than this, once the phase is removed, is round-off.
    round_off=1e-8,
)
PHASE = Split(
    # The errors of a phase and of the modulus are not quite orthogonal, so this part of the
    # phase's allowance is kept back from the modulus even if the phase is exact.
    kept_back=0.01,
)
USER_ORACLE = Split(
    # The norms of an oracle that was only run on a sample of inputs. The method needs the rest.
    sampled_norms=0.8,
)
UNSEEN = Split(
    # Values of a user's oracle that are too rare for its sample, in a filter or an evolution.
    rare_values=0.5,
)

# Learning f. Its errors stay far below the request, so that they cannot sway a prediction.

BOX_FIT = Split(
    # The worst error of the piecewise polynomial, for one or two variables.
    few_variables=1e-6,
    # In more variables the worst error is in the corners, so the typical error is bounded instead.
    many_variables=1e-3,
)
CROSS_INTERPOLATION = Split(
    # The error that is accepted in the first round. It doubles with each round, up to the most.
    first_round=0.002,
    most=0.03,
    # What all bonds together may lose to truncation in the first round.
    bonds=2e-4,
)
RESOLUTION = Split(
    # Narrow features that hold less than this leave room for more like them, so need no warning.
    negligible_features=0.1,
    # No estimate from samples is reported below this part of the finest requests.
    floor=0.01,
    # The mass of a discrete distribution beyond the lowest values, where its search is not guided.
    discrete_tail=1e-3,
)

# Clifford+T. A *word* is the sequence of H and T gates that stands for one rotation.

CLIFFORD_T = Split(
    # Halving the words' share costs 1.5 T gates a word. Halving the method's takes a tenth more
    # words. So the method gets the larger part.
    method=0.7,
)
CLIFFORD_T_RUN = Split(
    # Accuracy is costly in an adiabatic run, so its words get little.
    method=0.95,
)
CLIFFORD_T_GIVEN_MPS = Split(
    # Layers of gates gain less and less, and what takes their place costs several times as much.
    method=0.9,
)
WORDS = Split(
    # About what one word adds. It only serves to estimate a word's length.
    typical_word=0.003,
    # Words that are not simulated add this part of the method's own error, too little to sway it.
    unsimulated=0.005,
    # A method that loses less than this counts as exact. Its words may then take the next share.
    exact_method=0.01,
    after_exact_method=0.4,
)
CHOSEN_WORDS = Split(
    # Rounding whole rotations away, before the words of the others are chosen.
    pruning=0.5,
)

# The methods of StatePrep

MPS = Split(
    # The search runs on a spline of f on its top qubits. The spline and the qubits left out may
    # each lose this much.
    spline=0.02,
    lower_qubits=0.02,
)
TENSOR_TRAIN = Split(
    # What one bond may lose while a train is built. It is too little to sway the circuit.
    negligible_bond=1e-8,
    # The most that a train may lose in all. The gates need the rest.
    most=0.9,
)
MPS_TRAIN = Split(
    # A piecewise fit of high rank is made again with these errors in turn, to narrow the bonds.
    coarse_fit=0.005,
    coarsest_fit=0.1,
    # Each conversion between a train and a comb may lose this, to keep the bonds narrow.
    conversion=0.003,
    # Qubits that are nearly independent of all others are left out of the train.
    idle_qubits=0.3,
)
MPS_SWEEP = Split(
    # The rest lets the fitted sites be inexact, which saves gates.
    truncated_bonds=0.8,
)
MPS_SITE = Split(
    # Schmidt vectors that together hold this little are left out of a site's fit.
    negligible_vectors=1e-3,
    # What the transpiler may add to one multiplexor of a wide site, as a part of the request.
    transpiler=1e-4,
)
GIVEN_MPS = Split(
    # Errors are exact, so the rest is only for the transpiler and for the compression.
    planned=0.98,
    # The search runs on a state that has lost this much, to narrow its bonds.
    compression=1e-3,
)
GIVEN_BONDS = Split(
    # The most that cutting the bonds to their limit may lose. The gates need the rest.
    cut_to_limit=0.7,
)
MPS_LOOKUPS = Split(
    # One more bit in every table is cheap, and quarters the error of rounding the angles.
    bonds=0.8,
)
MPS_COMB = Split(
    # The teeth are planned with this part, before the cost of the spine is known.
    teeth=0.5,
)
GROVER_RUDOLPH = Split(
    # Leaving all the lower qubits uniform.
    uniform_qubits=2e-3,
    # A control qubit that is constant but for this much is not read.
    unread_control=1e-3,
    # The finest detail of f must leave at least this to the rotations.
    least_for_rotations=0.05,
    # One multi-controlled rotation may take this part of what the transpiler may add.
    multi_controlled=1e-4,
)
LOOKUP = Split(
    # One more qubit costs a whole table, and one more bit of each angle costs far less.
    uniform_qubits=0.6,
)
SPARSE = Split(
    # The smallest entries. The rest is for the transpiler.
    left_out=0.95,
)
AMPLIFIED = Split(
    # The phase of a complex f is applied once and the modulus three times, so it gets less.
    phase=0.3,
)

# The rank-1 method. Where a split depends on the argument ``ancillas``, that is its key.

RUN = Split(
    # Cells in which f is nearly zero, on which the run does not start.
    cells_left_out=0.5,
    # The phase of a complex f is paid for once, so it can be too precise to affect the steps.
    phase=0.002,
)
FIXED_RUN = Split(
    # A run whose steps and time the user gave may be far better than ``infidelity``.
    phase=2e-6,
)
COUNTERDIABATIC_RUN = Split(
    # In so short a run the phase is a fair part of the cost.
    phase=0.1,
)
RUN_ORACLE = {
    # The oracle gets more where halving the steps' error is cheap.
    "reset": Split(oracle=0.15),
    "postselect": Split(oracle=0.2),
    "reflect": Split(oracle=0.35),
}
COUNTERDIABATIC_STEPS = {
    # The oracle gets what the steps leave.
    "reset": Split(steps=0.9),
    "postselect": Split(steps=0.8),
    "reflect": Split(steps=0.8),
}
PRUNING = Split(
    # Dropped pairs of terms that the model does not follow may change the infidelity by this much.
    unmodelled=0.04,
    # While oracles are compared, their steps are pruned by this part of the oracle's error norm.
    while_comparing=0.1,
)
FILTER = Split(
    # The phase of a complex f is cheap beside the steps.
    phase=0.05,
    # As for PRUNING.unmodelled.
    unmodelled_pruning=0.05,
)
FILTER_ORACLE = (
    # Both are tried, and the cheaper filter is kept. The steps get the rest.
    Split(oracle=0.3),
    Split(oracle=0.7),
)

# Error norms. Worst cases can line up, so these budgets are roots of an infidelity, and they add.

RUN_NORM = {
    # The small rotations that the transpiler drops from the steps. The error of resets is
    # incoherent, so there the two add in squares, and this share can be larger.
    "reset": Split(transpiler=0.13),
    "postselect": Split(transpiler=0.008),
    "reflect": Split(transpiler=0.008),
}
EVOLUTION_BY_STEPS = Split(
    # The steps have many rotations.
    words=0.1,
    # The phase of a complex f.
    phase=0.1,
)
EVOLUTION_STEPS = {
    # The oracle, and the dropped pairs of its terms. The steps themselves get the rest.
    "reset": Split(oracle=0.08, pruning=0.03),
    "postselect": Split(oracle=0.08, pruning=0.03),
    "reflect": Split(oracle=0.3, pruning=0.03),
}
EVOLUTION_BY_PROJECTOR = Split(
    # The projector has few rotations.
    words=0.02,
    # The phase drifts if the mean square of f is only estimated.
    uncertain_norm=0.5,
)

# Oracles and angle gates

ORACLE = Split(
    # Of a mean squared error. One more value bit is cheap, so rounding gets less than the fit.
    fit=0.75,
)
ANGLE_GATE = Split(
    # Of ``max_error``. The transpiler may move all the angles in one direction.
    transpiler=0.1,
)
CLIFFORD_T_ANGLE_GATE = Split(
    # Halving this costs 3 T gates a term, and halving the rest costs more.
    words=0.25,
)

# Formulas. The splits of a node are of its largest error at any grid point.

FORMULA_STATE = Split(
    # A bit more of every register costs about as much as halving the method's own error.
    oracle=0.35,
    # The phase of a complex f is computed once, and the real function several times.
    phase=0.1,
)
COVERING = Split(
    # A box or a mode with less weight than this is not pursued. There may be many such.
    negligible=1e-3,
    # Weight that the bounds show and the search cannot list is warned of from this part on.
    hidden=0.5,
)
ANGLE_SUM = Split(
    # Adding up the terms' series in floating point. The terms share the rest equally.
    round_off=0.01,
)
LAST_FUNCTION = Split(
    # Halving this adds a bit or two to a register, and halving the rest lengthens a series more.
    argument=0.3,
)
FORMULA_SAMPLE = Split(
    # The random sample grows until its norms cost this little, so that they hardly sway the
    # prediction. It may stop short of that, at the limits on its size.
    norms=0.01,
    # Values beyond those of the sample. If the formula's range leaves room for more, its bounds
    # are searched for them.
    rare_values=0.05,
    # What that search finds. More than this gets a warning.
    rare_peaks=0.1,
    # Wrong comparisons that are too rare for the sample to count.
    rare_errors=0.15,
)
FORMULA_TABLE = Split(
    # Being constant over each segment. Rounding the entries takes the rest.
    flat_segments=0.7,
)
FORMULA_POLYNOMIAL = Split(
    # Rounding to fixed point takes the rest.
    fit=0.6,
)
FORMULA_FUNCTION = Split(
    # A function's argument and its own rounding share the error by what a bit costs in each.
    least_for_each=0.2,
    # Where the argument takes nearly all, this much is still left for the rounding.
    kept_back=0.1,
)
FORMULA_SUM = (
    # The low digits that are left out of the weights. Both are tried, and the cheaper is kept.
    Split(dropped_digits=0.75),
    Split(dropped_digits=0.375),
)
FORMULA_SELECTION = Split(
    # Only one branch is chosen, so each may take this. The rest is for aligning their registers.
    branch=0.8,
)
FORMULA_PAYOFF = Split(
    # Sums that leave their likely range. That range grows very slowly as this share shrinks.
    tails=0.05,
    # Comparisons that are wrong next to their boundary, if there are any. Rounding takes the rest.
    boundaries=0.5,
)

# Applications. These budgets are the tolerance of an estimate, and shot noise gets the rest.

AMPLITUDE_ESTIMATION = Split(
    # The circuits are built for this bias. The calls grow in proportion to it, and the gates of
    # one call only slowly as it shrinks.
    bias=0.05,
    # The same on a simulator of a fine grid, whose state doubles with each bit that the gates read.
    simulated_bias=0.15,
    # A tolerance is out of reach if even the finest circuits would take more than this.
    most_bias=0.3,
)
EXPECTATION_CIRCUIT = Split(
    # Of ``atol``. The payoff is most of a large circuit. The loader gets all that these two leave.
    payoff=0.7,
    round_off=0.05,
)
COMPARISON = Split(
    # Of the payoff's error. A comparison with a random number has at most one rotation of its own.
    words=0.05,
)
NORM_ESTIMATION = Split(
    # The oracle's error, in the estimators that read a phase.
    oracle=0.15,
    # Values of a user's oracle that are too rare for its sample.
    rare_values=0.05,
)
INTEGRATION = Split(
    # A part of the integral that is bounded by this is not measured.
    negligible_part=0.05,
)
VERIFICATION = Split(
    # Of the bias that the steps may have. Rare values of a user's oracle stay well below it.
    rare_values=0.1,
)
