import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from colloidfp.simulation.chemotactic.field import exchange, new_field, new_probes
from colloidfp.simulation.chemotactic.motion import (
    advance,
    direction,
    fill_kicks,
    half_angle,
    new_swarm,
    single_direction,
)
from colloidfp.simulation.chemotactic.parameters import resolve
from colloidfp.simulation.chemotactic.repulsion import new_neighbours, repel
from colloidfp.simulation.chemotactic.search import Resets
from tests.simulation.chemotactic import plain
from tests.simulation.chemotactic.small import UNCOUPLED, small

STEP = {"simulation.time_step_s": 1 / 64}  # in which a searcher swims 0.0025 um


class Stepper:
    """The kernel, one step at a time, with noise that the test knows."""

    def __init__(self, protocol, angle):
        self.field = new_field(protocol)
        self.swarm = new_swarm(np.array(angle, float), self.field)
        self.near, self.p = new_neighbours(len(angle)), resolve(protocol)
        self.steps, self.rng = 0, np.random.default_rng(0)
        self.kicks = np.empty((4096, len(angle)), np.float32)

    @property
    def xy(self):
        return np.column_stack([self.swarm.x_um, self.swarm.y_um])

    def step(self, kick=0.0, reset=None):
        """The kernel draws its own kicks when it comes to their first row, which these steps never do."""
        self.kicks[(self.steps + 1) % len(self.kicks)] = kick
        who = np.array([] if reset is None else [reset], np.int64)
        resets = Resets(np.full(len(who), self.steps + 2), who, self.rng.uniform(0, 2 * np.pi, len(who)))
        self.steps += 1
        state = self.swarm, self.field, self.near, self.p
        advance(*state, self.steps, self.steps + 1, self.rng, self.kicks, resets, self.rng)


def step_errors(protocol, **plain_constants):
    """Compare each step and turn with what the equations give for the same history, relative to their size."""
    rng = np.random.default_rng(3)
    run = Stepper(protocol, [*rng.uniform(-1, 1, 7), np.pi])
    xy, gain, errors = [], [], []
    usual_turn = 0.02 if protocol.particles.torque == "printed" else 0.01
    for step in range(120):
        xy.append(run.xy)
        gain.append(run.swarm.gain.copy())
        angle, kick = run.swarm.angle.copy(), rng.normal(size=8)
        move, turn = plain.next_step(np.array(xy), np.array(gain), angle, kick, **plain_constants)
        run.step(kick, reset=step // 10 % 8 if step % 10 == 9 else None)
        free = run.xy.any(axis=1) & (run.xy[:, 0] < 0.09)
        step_error = np.linalg.norm(run.xy - xy[-1] - move, axis=1) / plain.DT
        errors.append(
            np.column_stack([step_error, np.abs(run.swarm.angle - angle - turn) / usual_turn])[free]
        )
    assert np.max(gain) > 1, "the history must hold amplified trails"
    return np.percentile(np.vstack(errors), 95, axis=0)


@pytest.mark.parametrize(
    ("keys", "constants"),
    [
        ({"translational_response": False}, {"chi_t": 0.0}),
        ({"rotational_response": False}, {"chi_r": 0.0}),
        ({"repulsion": False}, {"u0": 0.0}),
        ({"torque": "printed"}, {"chi_r": 0.4}),
    ],
)
def test_each_switch_changes_its_own_term_of_the_gridless_equations(keys, constants):
    step = {"simulation.time_step_s": plain.DT * plain.UNIT_S, "particles.scheme": "euler"}
    default, changed = small(step, distance_um=0.1), small(step, distance_um=0.1, **keys)
    assert step_errors(default).max() < 0.02
    assert step_errors(changed, **constants).max() < 0.02
    assert step_errors(changed).max() > 0.3


def after_meeting_a_trail(scheme, steps):
    """Where a searcher without noise is, 0.75 s after it starts beside a straight trail."""
    run = Stepper(small({"simulation.time_step_s": 0.75 / steps}, scheme=scheme), [-0.3])
    x_um = np.arange(-0.1, 0.3, 0.0025)
    exchange(run.field, new_probes(len(x_um)), x_um, 0 * x_um - 0.012, 1 + 0 * x_um, 0.0025 / 64)
    # A path's first deposit stands for half a step only. In a run that is a thousandth of the path, but not here.
    exchange(run.field, new_probes(1), np.zeros(1), np.zeros(1), np.ones(1), -0.0025 * 0.75 / steps / 2)
    for _ in range(steps):
        run.step()
    return np.array([*run.xy[0] / 0.01, run.swarm.angle[0]])


def test_the_second_order_scheme_reaches_eulers_limit_with_longer_steps():
    limit = 2 * after_meeting_a_trail("euler", 768) - after_meeting_a_trail("euler", 384)
    euler, second = (
        [np.linalg.norm(after_meeting_a_trail(scheme, steps) - limit) for steps in (24, 48)]
        for scheme in ("euler", "second-order")
    )
    assert euler[0] / euler[1] == pytest.approx(2, rel=0.2)
    assert second[0] / second[1] > 3 and second[1] < euler[1] / 10


@pytest.mark.parametrize(
    ("switch", "turn", "gain"),
    [(None, np.pi, 100), ("target_reversal", 0, 100), ("target_amplification", np.pi, 1)],
)
def test_contact_undoes_the_step_reverses_and_amplifies(switch, turn, gain):
    switches = (
        UNCOUPLED
        | {"target_reversal": True, "target_amplification": True}
        | ({switch: False} if switch else {})
    )
    run = Stepper(small(STEP, **switches), [0.1, 2.0])
    contact = int(np.ceil(0.5 / (0.0025 * np.cos(0.1))))
    for _ in range(contact - 1):
        run.step()
    before = run.xy[0]
    assert run.swarm.arrival_s[0] == np.inf
    run.step()
    assert run.xy[0] == pytest.approx(before, abs=1e-12)
    assert (run.swarm.angle[0], run.swarm.gain[0]) == pytest.approx((0.1 + turn, gain))
    for _ in range(100):
        run.step()
    relaxed = 1 + (gain - 1) * np.exp(-100 * 0.0025 / (2 * 0.5))
    assert run.swarm.gain[0] == pytest.approx(relaxed if turn else gain)
    assert run.swarm.arrival_s.tolist() == [(1 + contact) / 64, np.inf]


@pytest.mark.parametrize("angle", [np.pi, np.pi / 2, -np.pi / 2])
def test_each_wall_sends_a_searcher_home_with_baseline_secretion(angle):
    run = Stepper(small(STEP, box_um=2.001, **UNCOUPLED), [angle])
    for _ in range(400):
        run.step()
    assert np.linalg.norm(run.xy) == pytest.approx(1)
    run.swarm.gain[:] = 50
    run.step()
    assert run.xy.tolist() == [[0, 0]] and run.swarm.gain[0] == 1 and run.swarm.angle[0] != angle


def test_a_reset_moves_one_searcher_and_leaves_the_field():
    kept, reset = (Stepper(small(), [0.0, 2.0, 4.0]) for _ in range(2))
    for run in (kept, reset):
        run.swarm.gain[:] = 50
        for step in range(50):
            run.step(reset=1 if run is reset and step == 49 else None)
    assert reset.xy[1].tolist() == [0, 0] and reset.swarm.gain[1] == 1
    assert np.array_equal(reset.xy[::2], kept.xy[::2]) and np.array_equal(reset.field.cells, kept.field.cells)


def after_a_collision(scheme, steps):
    """Where three searchers without a field are, 0.25 s after they start toward each other."""
    keys = UNCOUPLED | {"repulsion": True, "scheme": scheme}
    run = Stepper(small({"simulation.time_step_s": 0.25 / steps}, **keys), [0.0, np.pi, -1.3])
    run.swarm.x_um[:], run.swarm.y_um[:] = [-0.012, 0.012, 0.0], [0.0, 0.003, 0.02]
    for _ in range(steps):
        run.step()
    return run.xy / 0.01


def test_the_second_order_scheme_lets_searchers_slide_as_very_short_steps_do():
    limit = after_a_collision("euler", 2048)
    euler, second = (
        np.abs(after_a_collision(scheme, 16) - limit).max() for scheme in ("euler", "second-order")
    )
    assert second < euler / 5


def test_second_order_steps_keep_a_crowd_apart():
    run = Stepper(small(count=100, scheme="second-order"), np.linspace(0, 6.2, 100))
    rng, nearest_um = np.random.default_rng(0), []
    for _ in range(400):
        run.step(rng.normal(size=100))
        nearest_um.append(pdist(run.xy).min())
    assert 0.007 < min(nearest_um[100:]) < 0.01  # the repulsion matches the propulsion at 0.009


def test_pair_list_misses_no_contact_while_searchers_move_and_jump():
    rng = np.random.default_rng(0)
    run = Stepper(small(count=200, scheme="euler"), rng.uniform(0, 7, 200))
    contacts = 0
    for step in range(150):
        expected = plain.all_pairs_force(run.xy)
        run.step(rng.normal(size=200), reset=step if step % 40 in (38, 39) else None)
        assert np.abs(run.swarm.force.T - expected).max() < 1e-8
        contacts += expected.any(axis=1).sum() * (step > 50)
    assert contacts > 300


@given(st.integers(1, 40), st.floats(-3, 3), st.floats(0.001, 0.1))
def test_repulsion_of_any_cloud_is_the_sum_over_all_pairs(count, centre_um, size_um):
    xy = np.random.default_rng(count).normal(centre_um, size_um, (count, 2))
    xy[-1] = xy[0]
    force = np.empty((2, count))
    repel(new_neighbours(count), *xy.T.copy(), resolve(small()), force)
    assert pytest.approx(plain.all_pairs_force(xy), abs=1e-8) == force.T


@given(st.floats(-1e5, 1e5))
def test_direction_is_cosine_and_sine(angle):
    assert direction(angle) == pytest.approx((np.cos(angle), np.sin(angle)), abs=1e-8)
    single = single_direction(np.float32(half_angle(angle)))
    assert single == pytest.approx((np.cos(angle), np.sin(angle)), abs=5e-7)


def test_kicks_are_independent_unit_normals():
    kicks = np.empty((50_000, 7), np.float32)
    fill_kicks(np.random.Generator(np.random.SFC64(0)), kicks)
    kicks = kicks.astype(float)
    assert stats.kstest(kicks.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(kicks.T) - np.eye(7)).max() < 4 * np.sqrt(2 / len(kicks))
