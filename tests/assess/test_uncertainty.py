import numpy as np
import pytest

from calibapp.plugin import Term, resolve_terms


def measured(rng, spread, noise, groups=12, sensors=10, **more):
    truth = rng.normal(0, spread, sensors)
    each = truth + rng.normal(0, noise, (groups, sensors))
    each, truth = each - each.mean(axis=1, keepdims=True), truth - truth.mean()
    influences = (each - each.mean(axis=0)) / np.sqrt(groups * (groups - 1))
    return Term(each.mean(axis=0), influences, **more), truth


@pytest.mark.parametrize("spread", [0.01, 0.03, 0.3])
def test_sigma_covers_the_truth_and_shrinking_helps(spread):
    rng, covered, shrunk, raw = np.random.default_rng(0), [], [], []
    for _ in range(150):
        term, truth = measured(rng, spread, 0.06)
        found = resolve_terms([term])
        covered.append(np.abs(found.values[:, 0] - truth) <= 2 * found.sigma[:, 0])
        shrunk.append(found.values[:, 0] - truth)
        raw.append(term.values - truth)
    assert 0.9 < np.mean(covered) < 0.995
    assert np.std(shrunk) < np.std(raw) * (0.75 if spread < 0.02 else 1.08)


def test_perfect_sensors_are_left_alone_and_faulty_ones_are_clear():
    rng = np.random.default_rng(1)
    assert not any(resolve_terms([measured(rng, 0, 0.06)[0]]).is_clear for _ in range(100))
    assert all(resolve_terms([measured(rng, 0.3, 0.06)[0]]).is_clear for _ in range(100))


def test_a_nuisance_is_not_averaged_away_and_is_named():
    term, _ = measured(np.random.default_rng(2), 0.02, 0.01, groups=200, nuisances={"positions": np.full(10, 0.05**2)})
    found, unshrunk = resolve_terms([term]), resolve_terms([term], shrink=False)
    assert (found.is_kept, found.values.any(), max(found.variances, key=found.variances.get)) == (
        False,
        False,
        "positions",
    )
    assert unshrunk.values[:, 0] == pytest.approx(term.values)
    assert unshrunk.sigma == pytest.approx(0.05, rel=0.01)
