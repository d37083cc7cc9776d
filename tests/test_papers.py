"""A sample of the papers' cells. scripts/papers/reproduce.py compares them all."""

import numpy as np
import pytest

from scripts.papers import TABLES, cells, tanizaki
from tests.support import Z

SAMPLES = {
    "Tanizaki 1": None,
    "Tanizaki 2": None,
    # The paper's coarse stopping rule adds to the spread of cusumsq at 1%.
    "Tanizaki 3": "length in (20, 50) and (alpha > 0.01 or process == 'cusum')",
    "Tanizaki 4": "length == 10",
    "Tanizaki 5": "length == 10",
    "Hackl 1": "length in (5, 20, 40)",
    "Hackl 2": "length == 40",
    "Ploberger-Kraemer I": "q == 6",
    "Ploberger-Kraemer II": "angle in (0, 54) and b < 8",
    "Olmo-Pouliot appendix": "printed >= 0.8",
    "Olmo-Pouliot III": "observations == 100",
    "MacKinnon Dickey-Fuller": "length == 50",
    "MacKinnon Engle-Granger": "length == 25",
    "KPSS": None,
}


@pytest.mark.parametrize("table", SAMPLES)
@pytest.mark.slow
def test_cells_agree(table):
    found = TABLES[table](SAMPLES[table])
    assert len(found) >= 5
    assert found.agrees.all(), found[~found.agrees]


@pytest.mark.filterwarnings("ignore:the units of the regressors")
@pytest.mark.slow
def test_the_inferred_runs_of_olmo_and_pouliot_fit_better_than_their_text():
    sample = "observations == 100 and `at` == 0.5 and process not in ('cusum', 'u-slope')"
    text, as_run = (TABLES[f"Olmo-Pouliot IV{name}"](sample) for name in ("", " as run"))
    assert as_run.agrees.sum() > text.agrees.sum()
    # This one cell is unexplained either way.
    assert as_run.printed[~as_run.agrees].tolist() == [0.29]


def test_a_misprint_does_not_agree():
    assert TABLES["Ploberger-Kraemer I"]("q == 10 and `at` == 0.6").agrees.tolist() == [True, False]


def test_the_trace_starts_as_table_2_does():
    for cell in cells.printed("tanizaki-2", "iteration == 1").itertuples():
        trace = tanizaki.paper_bands(50)[cell.process, cell.alpha].trace
        error = np.sqrt(2 * cell.printed * (1 - cell.printed) / tanizaki.M)
        assert trace[0, 0] == cell.alpha
        assert abs(trace[0, 1] - cell.printed) < Z * error
        assert trace[1, 0] == pytest.approx(cell.alpha**2 / trace[0, 1])
