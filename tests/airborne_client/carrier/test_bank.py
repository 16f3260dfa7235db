"""The filter bank against a textbook Kalman filter, which has explicit states for the position and the clock."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from airborne_client.engine.carrier.bank import COLUMNS, Block, FilterBank, Measurements, Prior
from gbas_core.signals import SLOTS

SATELLITES = np.array([2, 5, 9, 14, 20, 27, 31])
COUNT = len(SATELLITES)
BLOCKS = {
    "ambiguity": Block(SATELLITES, np.full(COUNT, 25.0), 1.0),
    "multipath": Block(SATELLITES, np.linspace(0.2, 0.8, COUNT), 0.85),
    "zenith": Block(np.array([0]), np.array([0.3]), 0.99),
}
CARRIERS, CODES = np.eye(2 * COUNT, COUNT), np.eye(2 * COUNT, COUNT, -COUNT)


def epochs(seed=0, count=8):
    """Carriers and then codes, of a vehicle and a clock that jump about."""
    random = np.random.default_rng(seed)
    direction, turning = random.normal(size=(2, COUNT, 3))
    for epoch in range(count):
        line_of_sight = direction + 0.05 * epoch * turning
        free_design = np.tile(np.c_[-line_of_sight, np.ones(COUNT)], (2, 1))
        values_m = random.normal(size=(2 * COUNT, COLUMNS)) * 0.5
        values_m[:, 0] += free_design @ random.normal(0, 10, 4)
        design = np.c_[CARRIERS, CODES, np.tile(1 + line_of_sight[:, 2] ** 2, 2)]
        white_m2 = np.diag(np.repeat([0.01, 0.5], COUNT))
        yield Measurements(values_m, np.tile(SATELLITES, 2), white_m2, design, free_design)


def run(measurements):
    bank = FilterBank()
    bank.regroup(np.zeros(COUNT, int), np.eye(SLOTS, dtype=bool)[SATELLITES])
    for epoch in measurements:
        bank.predict(BLOCKS)
        bank.correct(epoch, 1.0)
    return bank


def textbook(measurements, without=None):
    """In information form, where the position's and the clock's states start each epoch with exactly none."""
    variance = np.concatenate([block.variance for block in BLOCKS.values()])
    transition = np.diag(np.concatenate([np.full(len(block.keys), block.correlation) for block in BLOCKS.values()]))
    process_noise = np.diag(variance) - transition @ np.diag(variance) @ transition.T
    state, covariance, chi_square = np.zeros(len(variance)), np.diag(variance), 0.0
    for epoch in measurements:
        state, covariance = transition @ state, transition @ covariance @ transition.T + process_noise
        rows = epoch.satellites != without
        design, values = np.c_[epoch.design, epoch.free_design][rows], epoch.values_m[rows, 0]
        weight = np.linalg.inv(epoch.white_m2[np.ix_(rows, rows)])
        prior, predicted = block_diag(np.linalg.inv(covariance), np.zeros((4, 4))), np.r_[state, np.zeros(4)]
        posterior = np.linalg.inv(prior + design.T @ weight @ design)
        estimate = posterior @ (prior @ predicted + design.T @ weight @ values)
        residual, moved = values - design @ estimate, estimate - predicted
        chi_square += residual @ weight @ residual + moved @ prior @ moved
        state, covariance = estimate[:-4], posterior[:-4, :-4]
    return state, covariance, chi_square


def with_error(measurements, rows, error_m, column=0):
    for epoch in measurements:
        values_m = epoch.values_m.copy()
        values_m[rows, column] += error_m
        yield replace(epoch, values_m=values_m)


@pytest.mark.parametrize("seed", range(3))
def test_every_filter_equals_the_textbook_one(seed):
    bank = run(epochs(seed))
    for index, without in enumerate([None, *SATELLITES]):
        state, covariance, chi_square = textbook(epochs(seed), without)
        np.testing.assert_allclose(bank.mean[index, :, 0], state, atol=1e-8)
        np.testing.assert_allclose(bank.covariance[index], covariance, atol=1e-9)
        np.testing.assert_allclose(bank.misfit[index], (chi_square, 8 * (2 * COUNT - 4 - 2 * (index > 0))))


@pytest.mark.parametrize("index", range(COUNT))
def test_a_sub_filter_is_unchanged_by_any_error_on_its_satellite(index):
    clean, faulty = run(epochs()), run(with_error(epochs(), [index, COUNT + index], [1e6, -300.0]))
    np.testing.assert_allclose(faulty.mean[1 + index], clean.mean[1 + index], rtol=0, atol=1e-12)
    assert (np.abs(np.delete(faulty.mean - clean.mean, 1 + index, 0)).max((1, 2)) > 1).all()


@pytest.mark.parametrize("receiver", range(1, COLUMNS))
def test_a_b_value_column_is_the_effect_of_that_receivers_error(receiver):
    added = (replace(one, values_m=one.values_m + one.values_m[:, receiver, None]) for one in epochs())
    bank = run(epochs())
    np.testing.assert_allclose(run(added).mean[..., 0] - bank.mean[..., 0], bank.mean[..., receiver], atol=1e-9)
    assert np.abs(bank.mean[..., receiver]).max() > 0.1


def test_a_clock_and_a_move_of_any_size_change_nothing():
    moved = (replace(one, values_m=one.values_m + one.free_design @ [[3e3], [-1e3], [2e3], [3e5]]) for one in epochs())
    np.testing.assert_allclose(run(moved).mean, run(epochs()).mean, atol=1e-6)


def test_w_is_the_root_of_the_chi_square_that_a_measurement_alone_explains():
    *past, last = epochs()
    bank = run(past)
    bank.predict(BLOCKS)
    whole = textbook([*past, last])[2]
    for row, sigmas in enumerate(bank.standardised_innovations(last)[0]):
        one_less = replace(last, satellites=np.where(np.arange(2 * COUNT) == row, -2, last.satellites))
        assert sigmas**2 == pytest.approx(whole - textbook([*past, one_less], without=-2)[2], abs=1e-7)


def test_a_prior_laid_over_constant_states_equals_a_filter_that_had_it_from_the_start(monkeypatch):
    loose = run(epochs())
    design = np.eye(loose.mean.shape[1])
    tightened = loose.tightened(loose.estimate(design), Prior(np.arange(COUNT), np.full(COUNT, 25 * 0.1 / 0.9)))
    monkeypatch.setitem(BLOCKS, "ambiguity", Block(SATELLITES, np.full(COUNT, 2.5), 1.0))
    tight = run(epochs())
    np.testing.assert_allclose(tightened.mean, tight.mean, atol=1e-9)
    np.testing.assert_allclose(tightened.covariance, tight.covariance, atol=1e-9)


def test_a_constraint_is_held_and_outlasts_forgetting():
    bank, difference = run(epochs()), np.eye(COUNT)[0] - np.eye(COUNT)[1]
    rows = np.tile(difference, (1 + COUNT, 1, 1))
    bank.constrain("ambiguity", SATELLITES, rows, np.full((1 + COUNT, 1), 3.0), 1e-10)
    bank.forget_all_but("ambiguity", 1e-8)
    held = bank.estimate(bank.design({"ambiguity": np.array([difference, np.eye(COUNT)[4]])}))
    np.testing.assert_allclose(held.mean[:, 0, 0], 3, atol=1e-6)
    np.testing.assert_allclose(held.covariance, np.tile(np.diag([0, 25]), (1 + COUNT, 1, 1)), atol=1e-6)


def test_states_come_and_go_by_their_keys():
    bank = run(epochs())
    before, kept = bank.covariance.copy(), np.array([5, 6, 14])
    bank.predict({"ambiguity": Block(kept, np.full(3, 25.0), 1.0)})
    expected = np.insert(np.insert(before[:, [1, 3]][..., [1, 3]], 1, 0, 1), 1, 0, 2)
    expected[:, 1, 1] = 25
    np.testing.assert_allclose(bank.covariance, expected, atol=1e-12)
