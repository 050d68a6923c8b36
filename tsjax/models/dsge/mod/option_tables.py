"""The options of Dynare's statements, by what tsjax does with them. Any other gets a notice."""

from collections.abc import Mapping
from typing import NamedTuple

from tsjax.models.dsge.options import Estimation, StochSimul


class Table(NamedTuple):
    """One statement's options.

    Attributes:
        harmless: They change no number: they choose an algorithm, a tolerance, or what is shown.
        noticed: What tsjax does in place of each.
        refused: What each is for.
    """

    followed: frozenset[str] = frozenset()
    harmless: frozenset[str] = frozenset()
    noticed: Mapping[str, str] = {}
    refused: Mapping[str, str] = {}

    @property
    def names(self) -> frozenset[str]:
        return self.followed.union(self.harmless, self.noticed, self.refused)


def _set(*lists: str) -> frozenset[str]:
    return frozenset(" ".join(lists).split())


def _each(words: str, text: str) -> dict[str, str]:
    return dict.fromkeys(words.split(), text)


_DISPLAY = """graph graph_format irf_plot_threshold irf_shocks nodisplay nograph noprint print
    tex"""
_STEADY_SOLVER = """fsolve_options homotopy_steps markowitz maxit noprint solve_algo tolf tolx"""
_SOLVER = """aim_solver dr dr_cycle_reduction_maxiter dr_cycle_reduction_tol
    dr_logarithmic_reduction_maxiter dr_logarithmic_reduction_tol filtered_theoretical_moments_grid
    hp_ngrid k_order_solver lyapunov lyapunov_complex_threshold lyapunov_doubling_tol
    lyapunov_fixed_point_tol qz_zero_threshold schur_vec_tol solve_algo sylvester
    sylvester_fixed_point_tol"""
_FILTER = """diffuse_kalman_tol fast_kalman_filter kalman_tol lik_algo
    keep_kalman_algo_if_singularity_is_detected no_init_estimation_check_first_obs
    rescale_prediction_error_covariance use_univariate_filters_if_singularity_is_detected
    cpf_weights distribution_approximation proposal_approximation resampling resampling_method
    resampling_threshold"""
_SEARCH = """additional_optimizer_steps analytic_derivation analytic_derivation_mode cova_compute
    huge_number optim silent_optimizer use_penalized_objective_for_hessian"""
_SAMPLER = """mcmc_jumping_covariance mh_init_scale mh_init_scale_factor mh_jscale mh_tune_guess
    mh_tune_jscale posterior_max_subsample_draws posterior_sampler_options
    posterior_sampling_method sub_draws"""
_DIAGNOSTICS = """brooks_gelman_plotrows dirname geweke_interval mode_check
    mode_check_neighbourhood_size mode_check_number_of_points mode_check_symmetric_plots
    no_posterior_kernel_density nodiagnostic plot_priors posterior_graph posterior_nograph
    raftery_lewis_qrs taper_steps"""
# These only shape what an option with a notice of its own asks for.
_DEPENDENT = """ar consider_all_endogenous consider_all_endogenous_and_auxiliary
    consider_only_observed dsge_varlag load_results_after_load_mh
    mh_initialize_from_previous_mcmc_directory mh_initialize_from_previous_mcmc_prior
    mh_initialize_from_previous_mcmc_record nodecomposition relative_irf selected_variables_only
    smoother_redux"""

_PARTIAL = {"partial_information": "partial information"}
_STEADY = Table(
    followed=_set("homotopy_mode nocheck"),
    harmless=_set(_STEADY_SOLVER),
    noticed={"homotopy_force_continue": "a homotopy always ends at its last values"},
)
_MODEL = Table(
    followed=_set("linear"),
    harmless=_set(
        "balanced_growth_test_tol block bytecode cutoff differentiate_forward_vars",
        "linear_decomposition mfs no_static parallel_local_files static_mfs use_dll",
    ),
)

TABLES = {
    "stoch_simul": Table(
        followed=frozenset(StochSimul.names()) - {"variables"},
        harmless=_set(
            _DISPLAY,
            _SOLVER,
            "contemporaneous_correlation dr_display_tol drop nocorr nodecomposition nofunctions",
            "nomodelsummary nomoments replic simul_replic",
        ),
        noticed={
            "periods": "the moments are theoretical; for a sample, call a solution's simulate()",
            "conditional_variance_decomposition": "call forecast_error_decomposition() for that",
            "spectral_density": "call spectrum() for that",
        },
        refused=_PARTIAL,
    ),
    "estimation": Table(
        followed=frozenset(Estimation.names()) - {"variables"} | {"kalman_algo", "prior_trunc"},
        harmless=_set(_DISPLAY, _SOLVER, _FILTER, _SEARCH, _SAMPLER, _DIAGNOSTICS, _DEPENDENT),
        noticed={
            "forecast": "call the result's forecast()",
            "bayesian_irf": "call the result's impulse_responses()",
            "conditional_variance_decomposition": "call forecast_error_decomposition() for that",
            "raftery_lewis_diagnostics": "the result's summary() has effective sample sizes",
            "number_of_particles": "give n_particles, or --particles",
            "nonlinear_filter_initialization": "the particles start from the stationary law",
        }
        | _each("contemporaneous_correlation moments_varendo", "call the result's moments()")
        | _each("smoothed_state_uncertainty smoother", "call the result's smooth()")
        | _each(
            "filter_covariance filter_decomposition filter_step_ahead filtered_vars",
            "call the result's filter() or forecast()",
        )
        | _each("conf_sig mh_conf_sig", "intervals have the `level` that their method is given")
        | _each("mh_posterior_mode_estimation mode_file", "the mode is searched for afresh")
        | _each(
            "load_mh_file mh_initialize_from_previous_mcmc mh_recover",
            "Dynare's earlier draws are not read",
        )
        | _each(
            "filter_algorithm particle_filter_options",
            "the likelihood is that of the pruned solution, by tsjax's particle filter",
        ),
        refused=_PARTIAL
        | {
            "dsge_var": "a DSGE-VAR",
            "endogenous_prior": "an endogenous prior",
            "heteroskedastic_filter": "shocks whose variance changes",
        },
    ),
    "steady": _STEADY,
    "check": _STEADY._replace(
        followed=_STEADY.followed | {"qz_criterium"},
        harmless=_STEADY.harmless | {"qz_zero_threshold"},
    ),
    "resid": Table(harmless=_set("0 1 non_zero")),
    "model": _MODEL,
    "model_options": _MODEL,
    "initval": Table(harmless=_set("all_values_required")),
    "homotopy_setup": Table(refused={"from_initval_to_endval": "perfect foresight"}),
    "observation_trends": Table(),
    "predetermined_variables": Table(),
    "steady_state_model": Table(),
    "unit_root_vars": Table(),
    "var_remove": Table(),
    "varobs": Table(),
}
# Those of the `dynare` command. Where `nostrict` would matter, tsjax stops with an error.
FIRST_LINE = Table(
    followed=_set("-D -I exclude_eqs include_eqs"),
    harmless=_set(
        "compute_xrefs conffile console debug fast json jsonderivsimple jsonstdout language",
        "linemacro matlabroot mexext minimal_workspace noclearall nocommutativity",
        "noemptylinemacro nograph nointeractive nolinemacro nolog nopathchange",
        "nopreprocessoroutput nostrict notime notmpterms nowarn onlyclearglobals onlyjson",
        "onlymacro onlymodel output parallel parallel_follower_open_mode parallel_slave_open_mode",
        "parallel_test parallel_use_psexec params_derivs_order savemacro stochastic",
        "transform_unary_ops use_dll warn_uninit",
    ),
)

# The value at which an option asks for nothing, if that is not zero or false.
IDLE = {"filter_algorithm": "sis", "mode_file": "", "nonlinear_filter_initialization": "1"}

# Commands that tsjax skips, with the options that they leave set for later ones.
_SAMPLE = "datafile first_obs nobs prefilter"
_SMOOTHER = f"{_SAMPLE} diffuse_filter kalman_algo loglinear xls_range xls_sheet"
LEFT_SET = {
    "forecast": _set("periods"),
    **dict.fromkeys(
        ["bvar_density", "bvar_forecast"], _set(_SAMPLE, "presample xls_range xls_sheet")
    ),
    **dict.fromkeys(["calib_smoother", "shock_decomposition"], _set(_SMOOTHER)),
    "realtime_shock_decomposition": _set(_SAMPLE),
    **dict.fromkeys(["dynare_sensitivity", "sensitivity"], _set(_SMOOTHER, "lik_init presample")),
}

# The fields of MATLAB's `options_` whose names are not those of their options,
FIELDS = {
    "bandpass.indicator": "bandpass_filter",
    "bandpass.passband": "passband",
    "mh_nblck": "mh_nblocks",
    "steadystate.nocheck": "nocheck",
}
# and those that no option sets, but that change no number either.
HARMLESS_FIELDS = _set(
    "TeX console_mode debug dynatol.f dynatol.x nointeractive riccati_tol solve_tolf solve_tolx",
    "steady.maxit verbosity",
)
