"""The numbers that tune the sampler, each with its reason.

They change how fast a fit gets its draws and when it stops, but never the posterior. The
defaults that a user can set (`warmup`, `target_accept`) are in `inference/tuning.py`.
"""

# --- Rounds: how long a fit with no set number of draws goes on ------------------------------

FIRST_DRAWS = 500  # in each chain; most models without clusters need no more
GOAL_R_HAT, GOAL_ESS = 1.01, 400  # the advice of Vehtari and others (2021); ESS is effective draws
GOAL_EFFECT_ESS = 1000  # the ends of the treatment effect's interval are what gets published
CAP = 3  # a fit gives up at this many times the usual draws
GROWTH_MARGIN = 1.1  # a round aims past the goal, because an estimated ESS is noisy
LEAST_GROWTH = 1.2  # each round recomputes the summary, so very short ones are wasteful
MOST_GROWTH = 1.5  # an R-hat says too roughly how many draws are lacking to be trusted further
MOST_KEPT = 3200  # draws of all chains; longer chains are thinned to keep fit.nc small
ROUND_BYTES = 5e8  # the memory that one round's raw draws may take
MANY_SUBJECTS = 1000  # above this, draws cost too much to wait for the number of clusters

# --- Restarts ---------------------------------------------------------------------------------

RETRIES = 3  # divergences that outlast this many restarts are reported
STEP_FACTOR = 0.6  # on the step size at each such restart, so that the last has a fifth of it
ATOM_GROWTH, MOST_ATOMS = 1.5, 70  # a gradient's cost grows in step with the number of atoms
# exp() overflows at 709, so the fast sum over clusters is safe only for smaller log likelihoods.
LARGEST_UNGUARDED_TERM = 500  # a draw beyond this restarts the fit with the guarded sum
LARGEST_UNGUARDED_PILOT = 100  # a pilot fit beyond this uses the guarded sum from the start

# --- The pilot fit ----------------------------------------------------------------------------

PILOT_EM_STEPS = 25  # EM converges slowly, but the SDs are needed only roughly
PILOT_GLM_STEPS = 8  # of Fisher scoring, where the outcome is not normal
PILOT_SMOOTHING_STEPS = 3  # such an outcome leaves only the splines' SDs to iterate on
PILOT_PREDICTOR_MARGIN = 3.5  # how far log odds may pass those of single rows, under separation
PILOT_LEAST_WEIGHT = 0.01  # keeps the working response finite at a probability of 0 or 1
PILOT_LEAST_SD = 1e-4  # of the residual, as a share of the outcome's, to keep matrices invertible
PILOT_INDEPENDENCE = 0.1  # share taken off correlations: EM can end near 1, where a chain sticks

# --- The sampler's coordinates ----------------------------------------------------------------

LOG_SD_VARIANCE = 0.25**2  # the first guess at the posterior variance of a log SD
KNEE = 0.1  # under softplus, the share of a rough SD below which its log is in effect sampled
GUESS_WEIGHT = 10  # such a guess counts as this many draws, when warm-up revises it
HELD_VARIANCE = 1e-7  # so small a variance keeps NUTS off what the Gibbs sampler moves
# Effects of elements are centred only along the directions that the data inform well.
LEAST_DIRECTION_INFORMATION = 4.0  # times the prior's; with less, there is no funnel to remove
MOST_DIRECTIONS = 40  # each costs a pass over the elements in every gradient
MOST_ELEMENTS_TO_ORIENT = 600  # finding the directions takes time cubic in the elements
LARGEST_CROSS_INFORMATION = 2_000_000  # entries of a dense matrix that every gradient multiplies
# An atom is centred as if some subjects pinned it down, and more of them the larger its weight.
SUBJECTS_PER_MASS = 75  # a full cluster counts as one such subject for each 75 in the trial
HALF_WEIGHT = 0.04  # a cluster of this weight counts as half of a full one
# Atoms swap labels, so the variances of these cannot be estimated in warm-up. Without the guesses,
# NUTS alone needs smaller steps on the BRIGHT trial, and gets 40% fewer effective draws a gradient.
STICK_INFORMATION, STICK_DECAY = 0.027, 10  # a subject's on the first stick, and its fall by rank
CONCENTRATION_INFORMATION, CONCENTRATION_PRECISION = 0.07, 4  # a subject's, and that without any
LABEL_INFORMATION = 0.3  # roughly the share of a known label's information that outcomes hold
TILT_VARIANCE = 0.4  # below 1, since a light cluster with members pins its tilt, and steps diverge
SMALLEST_CLUSTER_SHARE = 0.1  # of the attendees, assumed of late atoms under by_cluster
DP_UNIFORM_VARIANCE = 0.1  # at a small concentration, a longer move hands all elements to one atom

# --- Warm-up and trajectories under a Dirichlet process -----------------------------------------

WARM_UP_PERCENT = (2, 3, 5, 10, 45, 10, 25)  # short runs find the step size before the long one
METRIC_RUN = 4  # the index of the long run, which estimates the variances
FIRST_STEP = 0.05  # small enough not to diverge from a rough start
REJECTION_SLACK = 0.65  # Stan's own adaptation ends with this share of the rejections it aims at
STEP_CHANGE = (0.4, 1.8)  # limits on one change of the step size, since a short run is noisy
STUCK_REJECTIONS, STUCK_STEP_CHANGE = 0.8, 0.3  # a stuck chain says only that steps are too long
# Waiting for every atom to turn back is wasteful, so a trajectory has a set length in SDs.
TRAJECTORY, GIBBS_TRAJECTORY = 6.0, 4.0  # it is shorter where NUTS need not move the clusters
LEAST_DEPTH, GIBBS_LEAST_DEPTH, MOST_DEPTH = 4, 3, 7  # of the tree, whatever the step size

# --- The blocked Gibbs sampler ----------------------------------------------------------------

# Stan is slower to start than to make one draw, so it makes a few between runs of sweeps. What the
# sweeps alone move has one value for each run, so those runs come sooner unless they are costly.
DRAWS_BETWEEN_SWEEPS, BY_CLUSTER_DRAWS_BETWEEN, ANY_FAMILY_DRAWS_BETWEEN = 2, 3, 4
# Clusters change by a random walk, so a larger trial needs more sweeps for each draw of NUTS.
SWEEPS_PER_ROOT_SUBJECT, MOST_SWEEPS = 1.5, 150
CHAINS_TO_SHARE_A_SWEEP = 4  # a sweep of fewer chains costs nearly as much, so they get fewer
ARMS_EVERY = 4  # sweeps; to draw the arms' coefficients makes one about 40% dearer
MOST_SWEPT_COEFFICIENTS = 20  # the cost of drawing them grows as the cube of their number
OVER_RELAXATION = 0.95  # minus the correlation of successive atoms, or weights (Adler 1981)
ARMS_OVER_RELAXATION = 0.8  # the same for those coefficients
FEWEST_TO_OVER_RELAX = 2  # members; a smaller cluster's atom and weight are drawn afresh
COVARIANCE_OFFERS = 8  # for the atoms' covariance; with four clusters, only one in seven is taken
# SDs of Metropolis proposals, on the log scale for the first two.
CONCENTRATION_STEP, TIME_BOUND_STEP, TILT_STEP = 0.45, 0.25, 2.0
# Where the atoms are not conjugate, a sweep evaluates every row in every cluster, like a gradient.
ANY_FAMILY_SWEEPS, ATOMS_EVERY = 24, 8  # for each draw; the atoms move in one sweep of so many
SCORING_SHARES = (0.2, 1.8)  # of a step of Fisher scoring; an atom's proposal takes one at random
# Under by_cluster, a sweep solves a linear system for each cluster, so it costs about 40 others.
BY_CLUSTER_SWEEPS = 10  # for each draw; the clusters then have enough when the effects do
BY_CLUSTER_OVER_RELAXATION = 0.5  # less than above, since the SDs mix only as the squares change
# Sweeps gain at 5.5 attendees an element, and lose at 2.2. In a small trial, NUTS is cheap.
ATTENDEES_PER_ELEMENT, FEWEST_ATTENDEES = 4, 50
MOST_SWEEP_OPERATIONS = 1e8  # rows times the square of a cluster's effects; beyond, NUTS is alone
FACTOR_STEP = 0.7  # the largest SD of a proposed relative change in the atoms' Cholesky factor
AUXILIARY_NORMALS = 3  # they keep the proposal of an SD proper where no row is centred

# --- Starting clusters ------------------------------------------------------------------------

MOST_START_CLUSTERS = 8  # a chain merges spare clusters more easily than it opens new ones
ANNEALING_SWEEPS, ANNEALING_SWAPS = 50, 30  # under by_cluster; the swaps are for each sweep
COOLING = 0.9  # on the residual variance at each sweep, so that it ends below the fitted one
MOST_ANNEALING_OPERATIONS = 1e8  # in one sweep; a larger model starts from k-means alone
