"""The files of a report."""

PAGE = "report.html"
SIGNATURE = '<meta name="generator" content="olgjax">'
# The figures and the tables that each part of a run may get, so that files in their way are found before any work.
_PARTS = {
    "solution": (("loss", "error_map", "ergodic_wealth", "prices"), ("residuals", "simulation")),
    "calendar": (("pyramid", "outlook", "residual_by_date"), ()),
    "transition": (("pyramid", "outlook"), ("by_year", "steady_states", "transition_accuracy")),
    "steady": (
        ("life_cycle", "policies", "wealth_shares", "age_profiles"),
        ("steady_state", "types", "wealth_shares", "calibration"),
    ),
    "targets": ((), ("targets", "calibrated")),
    "accuracy": (("error_map",), ("accuracy",)),
    "paths": (("ergodic_wealth", "prices"), ("simulation",)),
    "responses": (("responses", "responses_by_age"), ()),
    "cycle": ((), ("business_cycle", "inequality")),
    "exposure": (("exposure",), ("exposure",)),
    "optimum": (("objective",), ("optimum",)),
    "comparison": (("comparison",), ("comparison", "reforms")),
    "reform": (
        ("welfare", "welfare_by_type", "welfare_by_group", "transition", "transition_by_age", "pyramid", "outlook"),
        ("change", "gains", "gains_by_cohort", "steady_states", "types", "reform_accuracy"),
    ),
}


def report_files(*parts: str) -> tuple[str, ...]:
    figures = [name for part in parts for name in _PARTS[part][0]]
    tables = ["run", *(name for part in parts for name in _PARTS[part][1])]
    return (
        PAGE,
        *(f"figures/{name}.{kind}" for name in figures for kind in ("pdf", "png")),
        *(f"tables/{name}.{kind}" for name in tables for kind in ("csv", "tex")),
    )


REPORT_FILES = tuple(dict.fromkeys(report_files(*_PARTS)))
