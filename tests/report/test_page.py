import csv
import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from support.results import made_up

from clik_hpc._errors import InputError
from clik_hpc._result import Checkpoint, Observable, Trajectory
from clik_hpc.analysis.records import Correlations, OccupationAt
from clik_hpc.analysis.scaling import gap_scaling
from clik_hpc.analysis.scan import Scan
from clik_hpc.report.figures import plot
from clik_hpc.report.notebook import result_html
from clik_hpc.report.observables import occupation_plate
from clik_hpc.report.page import write_report
from clik_hpc.report.text import with_error
from clik_hpc.report.trends import trend_plates

PROFILE = Observable(re=[0.25, 0.75], im=[0.0, 0.0], error=[1e-3, 2e-3], converged=True)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def read(index):
    """The page, once it is known to need nothing but the files beside it."""
    page = Page(index.read_text(encoding="utf-8"))
    files = [index.parent / address for address in page.addresses if not address.startswith("data:")]
    assert sorted(files) == sorted(index.parent.glob("figures/*"))
    assert len(files) == 2 * page.tags.count("img")
    assert all(file.read_bytes().startswith(b"%PDF") for file in files if file.suffix == ".pdf")
    assert "script" not in page.tags
    return page


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_an_unfinished_run_with_ragged_history(tmp_path):
    result = made_up(
        0.5,
        0.04,
        converged=False,
        observables={
            "density": PROFILE,
            "current": Observable(re=0.125, im=-0.5, error=0.01, converged=True),
        },
        notes=["raise max_time"],
        convergence=[
            Checkpoint(time=1, bond_dimension=8, states=2, eigenvalues=[(-0.1, 0)]),
            Checkpoint(time=2, bond_dimension=16, states=4, eigenvalues=[(-0.01, 0), (-0.6, 0.2)]),
        ],
        branches=[
            Trajectory(name="r", side="right", angle=0, time=[0], bond_dimension=[1], discarded_weight=[0])
        ],
    )
    page = read(write_report([result], tmp_path, "chain"))
    for words in ("not converged", "0.500 ± 0.040", "raise max_time", "0.125 − 0.500 i"):
        assert words in page.text
    figures = tmp_path / "figures"
    assert [float(row["re"]) for row in table(figures / "spectrum.csv")] == [0, -0.5]
    assert [float(row["error"]) for row in table(figures / "observable-density.csv")] == PROFILE.error
    assert len(table(figures / "convergence.csv")) == 3
    assert len(table(figures / "branches.csv")) == 1


def test_no_result_yet(tmp_path):
    assert "no result yet" in read(write_report([], tmp_path, "chain")).text
    waiting = write_report([], tmp_path, "scan", scanned=["L"], missing=[{"L": 4}, {"L": 6}])
    assert read(waiting).text.count("no result") == 2


def test_one_site_and_no_slow_modes(tmp_path):
    observables = {
        "n": Observable(re=[0.0], im=[0.0], error=[0.0], converged=True),
        "nn": Observable(re=[[1.0]], im=[[0.0]], error=[[0.0]], converged=True),
    }
    page = read(write_report([made_up(None, method="exact", observables=observables)], tmp_path, "qubit"))
    assert "exact diagonalisation" in page.text
    assert "Gap" not in page.text


def test_a_campaign_with_missing_and_unconverged_points(tmp_path):
    results = [made_up(4 / L**2, converged=L < 8, parameters={"L": L, "J": 1.0}) for L in (4, 6, 8)]
    page = read(write_report(results, tmp_path, "scan", scanned=["L"], missing=[{"L": 10, "J": 1.0}]))
    rows = table(tmp_path / "figures" / "gap-scaling.csv")
    assert [row["status"] for row in rows] == ["fitted", "fitted", "unconverged", "missing"]
    assert float(rows[0]["exponent"]) == pytest.approx(2)
    assert page.tags.count("details") == 3
    assert "J = 1" in page.text


def test_a_run_of_one_step_has_no_figure_of_its_course_and_long_lists_are_cut(tmp_path):
    result = made_up(
        convergence=[Checkpoint(time=0, bond_dimension=8, states=2, eigenvalues=[(0, 0), (-0.5, 0.25)])],
        parameters={"h": [0.01 * k for k in range(35, 400)], "J": 2},
    )
    page = read(write_report([result], tmp_path, "chain"))
    assert page.tags.count("img") == 1
    assert "h = [0.35, 0.36, " in page.text and "..., J = 2" in page.text


def test_a_campaign_that_no_power_fits_leads_with_its_local_exponents(tmp_path):
    results = [made_up(2.0**-L, 1e-6, parameters={"L": L, "gamma": 2}) for L in (1, 2, 4)]
    text = read(write_report(results, tmp_path, "scan", scanned=["L", "gamma"])).text
    leading = ["Local exponents: no single power fits", "1 to 2", "rising", "2 to 4", "(average)"]
    assert sorted(leading, key=text.index) == leading
    gaps = plot(gap_scaling(results, scanned=["L", "gamma"])).axes[0]
    assert gaps.get_legend().texts[0].get_text() == r"$\gamma$ = 2: local $\alpha = 1.00$ to $2.00$"


def coupling_scan(couplings, sizes=(3, 4)):
    return [made_up(J / L, converged=J != 2, parameters={"L": L, "J": J}) for L in sizes for J in couplings]


def test_a_scan_over_a_coupling_leads_with_its_plots_and_is_fitted_only_if_asked(tmp_path, monkeypatch):
    monkeypatch.setattr("clik_hpc.report.page.result_plates", lambda _: [])
    results = coupling_scan([1, 2, 3])
    page = read(write_report(results, tmp_path, "scan", scanned=["L", "J"]))
    assert page.tags.index("figure") < page.tags.index("table")
    assert page.text.index("Gap against J") < page.text.index("Gap scaling")
    assert "α" not in page.text
    assert "Fits of Δ" in read(write_report(results, tmp_path, "scan", scanned=["L", "J"], sizes=[3, 4])).text


def test_a_line_breaks_at_a_point_that_is_unconverged_or_missing():
    runs = [(result.parameters, result) for result in coupling_scan([0.5, 1, 2, 3, 5, 6], sizes=[1])]
    (plate,) = trend_plates(Scan([*runs, ({"L": 1, "J": 4}, None)], ["J"]))
    (line,) = [
        each
        for each in plate.figure.axes[0].lines
        if each.get_linestyle() == "-" and len(each.get_xdata()) > 1
    ]
    np.testing.assert_array_equal(np.array(line.get_ydata(), float), [0.5, 1, np.nan, 3, np.nan, 5, 6])


@pytest.mark.parametrize("curves", [6, 20])
def test_the_legend_names_every_curve_and_leaves_the_panel_its_room(curves):
    results = [
        made_up(J * 2.0**-L, 1e-9, parameters={"L": L, "J": J})
        for L in (1, 2, 4)
        for J in range(1, curves + 1)
    ]
    figure = plot(gap_scaling(results, scanned=["L", "J"]))
    assert len(figure.axes[0].get_legend().texts) == curves
    assert figure.axes[0].get_position().height * figure.get_figheight() > 1.8


def test_multiplicities_and_what_is_known_of_the_steady_state():
    result = made_up()
    assert "Multiplicity" not in result_html(result)
    modes = [
        mode.model_copy(update={"multiplicity": count})
        for mode, count in zip(result.modes, (1, 7), strict=True)
    ]
    for unique, words in {False: "not unique", None: "not known to be unique"}.items():
        changed = result.model_copy(update={"modes": modes, "unique_steady_state": unique})
        assert {"Multiplicity", "7", words} <= set(re.findall(r">([^<]+)<", result_html(changed)))


@pytest.mark.parametrize(("times", "places"), [([2, 4, 0], [1, 2, 3]), ([2, 4, 6], [2, 4, 6])])
def test_sweeps_are_drawn_in_the_order_of_the_run(times, places):
    history = [OccupationAt(time=time, bond_dimension=8, value=k) for k, time in enumerate(times)]
    record = Correlations(
        matrix=PROFILE, occupation={"value": 2, "error": 0}, fit=None, krylov_history=history
    )
    line = occupation_plate("C", record).figure.axes[0].lines[-1]
    assert (list(line.get_xdata()), list(line.get_ydata())) == (places, [0, 1, 2])


def test_labels_of_sizes_do_not_run_together():
    (fit,) = gap_scaling([made_up(1 / L, parameters={"L": L}) for L in (22, 40, 87, 90)], scanned=["L"])
    assert sorted(plot(fit).axes[0].get_xticks()) == [22, 40, 90]


def test_a_scan_of_the_papers_recipe_shows_the_effective_bond_dimension(tmp_path):
    results = [
        made_up(0.3, method="paper", effective_bond_dimension=9000 // chi, parameters={"chi": chi})
        for chi in (10, 30)
    ]
    write_report(results, tmp_path, "scan", scanned=["chi"])
    rows = table(tmp_path / "figures" / "scan-effective-bond-dimension.csv")
    assert [float(row["value"]) for row in rows] == [900, 300]


def test_users_text_stays_text(tmp_path):
    names = [r"<script>$\frac{$ ../x", "=1+1"]
    results = [
        made_up(None, parameters={"@p": value}, observables={names[0]: PROFILE}, notes=["<b>x</b>"])
        for value in (1, 2)
    ]
    results[1] = results[1].model_copy(
        update={"observables": {names[1]: Observable(re=1, im=0, error=0, converged=True)}}
    )
    page = read(write_report(results, tmp_path / "report", "<i>title</i>", scanned=["@p"]))
    assert not {"b", "i"} & set(page.tags)
    assert all(name in page.text for name in names)
    assert all(re.fullmatch(r"\w[\w.-]*", path.name) for path in (tmp_path / "report" / "figures").iterdir())
    assert next(iter(table(tmp_path / "report" / "figures" / "scan-observable-1-1.csv")[0])) == "'@p"


def test_a_notebook_fragment_and_a_figure_leave_the_users_style_alone():
    before = dict(matplotlib.rcParams)
    page = Page(result_html(made_up(0.25)))
    assert "0.2500 ± 0.0010" in page.text
    assert "html" not in page.tags
    assert [address[:5] for address in page.addresses] == ["data:"]
    assert plot(PROFILE).axes[0].lines[0].get_ydata().tolist() == PROFILE.re
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(InputError, match="no figure of this list"):
        plot([])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.596615, 2.34e-4, "0.59662 ± 0.00023"),
        (-1234.5, 120, "−1230 ± 120"),
        (-1e-17, 3e-6, "0 ± 3.0 × 10⁻⁶"),
        (2.5e-7, 1.5e-8, "2.50 × 10⁻⁷ ± 1.5 × 10⁻⁸"),
        (0.5, 0, "0.500000000000000 ± 0"),
    ],
)
def test_values_are_printed_to_their_error(value, error, text):
    assert with_error(value, error) == text
