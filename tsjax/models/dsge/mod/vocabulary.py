"""Dynare's statements, by what tsjax does with them. Its other lines are MATLAB."""

STRUCTURE = frozenset(
    {"change_type", "log_trend_var", "model", "model_local_variable", "model_options", "parameters"}
    | {"predetermined_variables", "steady_state_model", "trend_var", "var", "varexo", "varexo_det"}
    | {"model_remove", "model_replace", "var_remove"}
)
CALIBRATION = frozenset(
    {"check", "homotopy_setup", "initval", "load_params_and_steady_state", "shocks", "steady"}
)
ESTIMATION = frozenset(
    {"estimated_params", "estimated_params_bounds", "estimated_params_init", "estimation"}
    | {"estimated_params_remove", "observation_trends", "unit_root_vars", "varobs"}
)
READ = STRUCTURE | CALIBRATION | ESTIMATION | {"resid", "stoch_simul", "verbatim"}

# These print, plot or save, or serve only commands that do.
_SKIPPED_BLOCKS = """conditional_forecast_paths epilogue generate_irfs histval init2shocks
    matched_irfs matched_irfs_weights matched_moments optim_weights osr_params_bounds shock_groups
    svar_identification"""
_SKIPPED = """bvar_irf ms_compute_mdd ms_compute_probabilities ms_forecast ms_irf ms_simulation
    ms_variance_decomposition svar_global_identification_check
    bvar_density bvar_forecast calib_smoother compilation_setup conditional_forecast
    dsample dynare_sensitivity dynasave dynatype evaluate_planner_objective forecast histval_file
    identification initial_condition_decomposition model_comparison model_diagnostics model_info
    occbin_graph occbin_write_regimes osr_params periods plot_conditional_forecast
    plot_shock_decomposition posterior_function print_bytecode_dynamic_model
    print_bytecode_static_model prior_function realtime_shock_decomposition rplot
    save_params_and_steady_state sensitivity set_time shock_decomposition smoother2histval
    squeeze_shock_decomposition varexobs write_latex_dynamic_model write_latex_original_model
    write_latex_static_model write_latex_steady_state_model"""
SKIPPED = frozenset(f"{_SKIPPED} {_SKIPPED_BLOCKS}".split())


def _for(subject: str, words: str) -> dict[str, str]:
    return dict.fromkeys(words.split(), subject)


# What each unsupported statement is for. These change the model, wherever they stand;
REFUSED_ANYWHERE = (
    _for("Ramsey policy", "planner_objective ramsey_constraints ramsey_model ramsey_policy")
    | _for("optimal policy under discretion", "discretionary_policy")
    | _for("occasionally binding constraints", "occbin_constraints")
    | _for("MATLAB functions in equations", "external_function")
    | _for("heterogeneous agents", "heterogeneity_dimension")
    | _for("semi-structural models", "pac_model pac_target_info trend_component_model")
    | _for("semi-structural models", "var_expectation_model var_model")
)
# these change the result, if they come before the command that fixes it;
REFUSED_BEFORE = (
    _for("perfect foresight", "endval extended_path initval_file mshocks simul")
    | _for("perfect foresight", "perfect_foresight_setup perfect_foresight_solver")
    | _for("perfect foresight", "perfect_foresight_controlled_paths shock_paths")
    | _for("perfect foresight", "perfect_foresight_with_expectation_errors_setup")
    | _for("perfect foresight", "perfect_foresight_with_expectation_errors_solver")
    | _for("occasionally binding constraints", "occbin_setup occbin_solver")
    | _for("optimal simple rules", "osr")
    | _for("estimation by moments", "method_of_moments")
    | _for("Markov-switching VARs", "markov_switching ms_estimation sbvar svar")
)
# and these change only the estimates.
REFUSED_IN_ESTIMATION = (
    _for("restrictions on the prior", "irf_calibration moment_calibration")
    | _for("shocks whose variance changes", "heteroskedastic_shocks")
    | _for("a given first state", "filter_initial_state")
    | _for("trends in unobserved variables", "deterministic_trends")
)
REFUSED = REFUSED_ANYWHERE | REFUSED_BEFORE | REFUSED_IN_ESTIMATION
KEYWORDS = READ | SKIPPED | REFUSED.keys()

_BLOCKS = """endval estimated_params estimated_params_bounds estimated_params_init
    estimated_params_remove homotopy_setup initval model model_replace mshocks observation_trends
    occbin_constraints pac_target_info perfect_foresight_controlled_paths ramsey_constraints
    shock_paths shocks steady_state_model verbatim"""
BLOCKS = frozenset(f"{_BLOCKS} {_SKIPPED_BLOCKS}".split()) | REFUSED_IN_ESTIMATION.keys()
