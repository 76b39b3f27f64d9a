import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import quad

from experiments.reproduce import ballestra_simulation, hafner_simulation
from experiments.reproduce.__main__ import main


def test_ballestras_process_has_the_stated_angles_and_variances():
    returns, covariances = ballestra_simulation.simulate(np.random.default_rng(0), days=20_000, k=2)
    deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    correlations = covariances / deviations[:, :, None] / deviations[:, None, :]

    # The first angle's equation gives back its psi, whose density is proportional to sin^(2k + 3 - 1).
    angle = np.arccos(correlations[:, 1, 0])
    psi = (angle[1:] - 1.7 + 0.8 * angle[:-1]) / 0.1
    mass, spread = (quad(lambda x, p=p: (x - np.pi / 2) ** p * np.sin(x) ** 6, 0, np.pi)[0] for p in (0, 2))
    assert psi.mean() == pytest.approx(np.pi / 2, abs=0.01)
    assert psi.var() == pytest.approx(spread / mass, rel=0.03)

    variances = np.ones_like(returns)
    for t in range(1, len(returns)):
        variances[t] = [0.01, 0.5, 0.1] + [0.05, 0.2, 0.8] * returns[t - 1] ** 2 + [0.94, 0.5, 0.1] * variances[t - 1]
    np.testing.assert_allclose(deviations[3000:] ** 2, variances[3000:])
    shocks = returns / np.sqrt(variances)
    np.testing.assert_allclose(shocks.T @ shocks / len(shocks), correlations.mean(axis=0), atol=0.03)


def test_dcc_tracks_the_correlations_better_than_scalar_bekk(tmp_path):
    arguments = ["ballestra-simulation", "--replications", "2", "-j", "1", "-o", str(tmp_path)]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.stdout == (tmp_path / "ballestra-simulation.txt").read_text()
    means = {name: float(mean) for name, mean, *_ in (row.rsplit(None, 4) for row in result.stdout.splitlines()[3:])}
    means = {name.strip(): mean for name, mean in means.items()}
    assert 0.04 < means["DCC scalar"] < 0.07 < means["BEKK scalar"] < 0.14


@pytest.mark.parametrize(("angles", "row"), [("printed", 0), ("printed", 5), ("negated", 3)])
def test_hafners_shares_are_the_papers_within_sampling_error(angles, row):
    generator, count, freedom = np.random.default_rng(row), 150, hafner_simulation.FREEDOMS[row]
    samples = (hafner_simulation.draw(generator, 1000, freedom) for _ in range(count))
    found = np.mean([hafner_simulation.wins(shocks, angles) for shocks in samples], axis=0)
    paper = np.array(hafner_simulation.PAPER[1000][row])
    assert (np.abs(found - paper) < 3.5 * np.sqrt(paper * (1 - paper) / count)).all()


def test_hafners_table_has_the_papers_figures_in_their_rows():
    paper = hafner_simulation.table(1, jobs=1).set_index(["angles", "T", "nu"])["paper_symmetric"].to_dict()
    assert (paper["printed", 4000, 30], paper["negated", 1000, 15]) == (0.921, 0.903)
