import numpy as np

from tests.walks import calibrated, flags, left, recorded, within_target


def test_dead_noisy_and_flipping_channels_are_flagged_and_harm_no_other(tmp_path):
    samples, positions, truth, _ = recorded()
    samples[:, 3] = 0
    samples[:, 9] = samples[:, 9].std() * np.random.default_rng(1).standard_normal(len(samples))
    samples[len(samples) // 2 :, 17] *= -1
    result = calibrated(tmp_path, samples, positions, reference="4")
    assert flags(result) == {3: "dead", 9: "noise-only", 17: "unstable"}
    assert np.all(result.corrections[[3, 9, 17]] == 1)
    assert left(result, truth, np.delete(np.arange(24), [3, 9, 17]))[0] < 0.3
    assert "is the reference instead" in " ".join(result.notes)


def test_swapped_cables_are_both_named_unless_kept(tmp_path):
    samples, positions, *_ = recorded()
    samples[:, [2, 20]] = samples[:, [20, 2]]
    assert flags(calibrated(tmp_path, samples, positions)) == {2: "misplaced", 20: "misplaced"}
    kept = calibrated(tmp_path, samples, positions, keep=[3])
    assert not kept.is_left_out(2)
    assert kept.is_left_out(20)


def test_reversed_polarity_is_corrected_and_a_clipped_channel_left_out(tmp_path):
    samples, positions, truth, _ = recorded()
    samples[:, 5] *= -1
    samples[:, 7] = np.clip(samples[:, 7], -samples.std(), samples.std())
    result = calibrated(tmp_path, samples, positions)
    assert flags(result) == {5: "reversed", 7: "clipped"}
    assert np.all((result.corrections[5] * truth.gains(result.frequencies)[5]).real < 0)


def test_silence_and_passing_overload_are_skipped(tmp_path):
    samples, positions, truth, _ = recorded()
    limit = 6 * samples.std()
    samples[:40000] = np.clip(30 * samples[:40000], -limit, limit)
    samples[40000:80000] = 0
    result = calibrated(tmp_path, samples, positions)
    assert within_target(result, truth)
    assert flags(result) == {}
