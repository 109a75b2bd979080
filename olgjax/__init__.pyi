# The public names. `__init__.py` loads each on first use.

from .analysis.accuracy.checking import check as check
from .analysis.accuracy.extrapolation import grid_error as grid_error
from .analysis.calibration.calibrating import calibrate as calibrate
from .analysis.simulation.cycles import moments as moments
from .analysis.simulation.households import simulate_households as simulate_households
from .analysis.simulation.impulses import impulse as impulse
from .analysis.simulation.paths import simulate as simulate
from .analysis.welfare.foresight import perfect_foresight as perfect_foresight
from .analysis.welfare.reforms import reform as reform
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .errors import OlgjaxWarning as OlgjaxWarning
from .olg.parts.firm import Firm as Firm
from .olg.parts.ledger import Ledger as Ledger
from .olg.parts.ledger import Rule as Rule
from .olg.parts.preferences import Preferences as Preferences
from .report.writing import write_report as write_report
from .solver.economies import Economy as Economy
from .solver.economies import economy as economy
from .solver.solution import Solution as Solution
from .solver.steady import SteadyState as SteadyState
from .solver.steady import steady_state as steady_state
from .solving import solve as solve
from .storage.runs import load as load
from .storage.runs import save as save
from .tuning import tune_process as tune_process
