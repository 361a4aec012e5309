"""Statistics, plots and the report, from the Dataset that `jaxde.run_study` returns."""

from typing import TYPE_CHECKING

from jaxde._lazy import lazy_exports

if TYPE_CHECKING:
    from jaxde.analysis.comparison import Comparison as Comparison
    from jaxde.analysis.comparison import compare as compare
    from jaxde.analysis.export import write_iohanalyzer as write_iohanalyzer
    from jaxde.analysis.plots.front import plot_front as plot_front
    from jaxde.analysis.plots.hydrographs import plot_schedule as plot_schedule
    from jaxde.analysis.plots.outcomes import plot_distributions as plot_distributions
    from jaxde.analysis.plots.outcomes import plot_ranks as plot_ranks
    from jaxde.analysis.plots.progress import plot_convergence as plot_convergence
    from jaxde.analysis.plots.progress import plot_ecdf as plot_ecdf
    from jaxde.analysis.plots.rule_chart import plot_rule as plot_rule
    from jaxde.analysis.report import write_report as write_report
    from jaxde.analysis.tables import write_table as write_table

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "comparison": ["Comparison", "compare"],
        "export": ["write_iohanalyzer"],
        "plots.front": ["plot_front"],
        "plots.outcomes": ["plot_distributions", "plot_ranks"],
        "plots.progress": ["plot_convergence", "plot_ecdf"],
        "plots.rule_chart": ["plot_rule"],
        "plots.hydrographs": ["plot_schedule"],
        "report": ["write_report"],
        "tables": ["write_table"],
    },
)
