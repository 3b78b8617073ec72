"""Compare groups while controlling for confounders.

Mantel-Haenszel methods, exact inference and standardized rates, from a formula and a data frame.
"""

from . import datasets, standards
from ._data.rows.design import SampleDesign
from ._models.pooled.generalized.model import GeneralizedCMH
from ._models.pooled.logrank import StratifiedLogRank
from ._models.pooled.means import StratifiedMeans
from ._models.pooled.power import solve_cmh_power
from ._models.pooled.rates import StratifiedRates
from ._models.pooled.table.model import StratifiedTable
from ._models.results.base import Results
from ._models.results.estimates import Estimates
from ._models.results.hypothesis import HypothesisTest
from ._models.results_table import results_table
from ._models.split_follow_up import split_follow_up
from ._models.standardized.decomposition import RateDecomposition
from ._models.standardized.direct.model import DirectStandardization
from ._models.standardized.indirect.model import IndirectStandardization
from ._models.standardized.longitudinal.model import LongitudinalStandardization
from ._models.standardized.regression.model import RegressionStandardization
from ._models.standardized.regression.score_strata import score_strata
from ._models.standardized.survival.model import SurvivalStandardization
from ._models.subgroups.results_set import ResultsSet
from ._report.summary import Summary
from ._warnings import StratTablesWarning

__version__ = "0.3.0"

__all__ = [
    "DirectStandardization",
    "Estimates",
    "GeneralizedCMH",
    "HypothesisTest",
    "IndirectStandardization",
    "LongitudinalStandardization",
    "RateDecomposition",
    "RegressionStandardization",
    "Results",
    "ResultsSet",
    "SampleDesign",
    "StratTablesWarning",
    "StratifiedLogRank",
    "StratifiedMeans",
    "StratifiedRates",
    "StratifiedTable",
    "Summary",
    "SurvivalStandardization",
    "datasets",
    "results_table",
    "score_strata",
    "solve_cmh_power",
    "split_follow_up",
    "standards",
]
