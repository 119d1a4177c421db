"""The choice of APs: its proof, the bound on its effort, and what shows both."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_cases
import soak_network
from solving import paper_drop, run_python
from systems import posix_only

MODEL = cf.PowerModel()
MANY = {"num_aps": 60, "antennas_per_ap": 2, "num_users": 20, "num_subcarriers": 8}


def search(link, **options):
    return cf.solve(*link, minimize="network", **options)


def watts(solution):
    return MODEL.consumption(solution).network


def test_random_problems_are_proved_and_never_above_the_best_of_all_sets():
    assert soak_network.soak_searches(range(120)) == {"proved": 120}


@pytest.mark.parametrize(("aps", "users"), [(2, 1), (6, 8), (10, 3), (10, 8)])
def test_the_papers_drops_are_proved_by_default(aps, users):
    for seed in range(5):
        solution = search(paper_drop(seed, num_aps=aps, num_users=users, num_subcarriers=32))
        assert solution.proven_best is True


def test_sixteen_aps_are_proved_by_default():
    assert search(paper_drop(0, num_aps=16, num_users=16, num_subcarriers=16)).proven_best


def one_ap_is_enough():
    """Two APs each sit beside a user, and a third between them could serve both."""
    gains = np.array([[1, 0.01, 0.5], [0.01, 1, 0.5]]).repeat(4, axis=1)
    return gains * reference.random_channel(np.random.default_rng(0), 64, 2, 12), 0.01, 1.0


def test_one_ap_replaces_two_without_the_proof():
    """With many more APs, which have no channel, the default effort is the local search alone."""
    channel, *rest = one_ap_is_enough()
    solution = search((np.pad(channel, [(0, 0), (0, 0), (0, 100)]), *rest), antennas_per_ap=4)
    assert (solution.active_aps.tolist(), solution.proven_best) == ([2], False)


def test_more_sets_never_give_a_worse_choice():
    gains = []
    for seed in range(4):
        link = paper_drop(seed, **MANY)
        powers = [watts(search(link, max_sets=sets)) for sets in (1, 20, 50, 100, 150, 200, 400, 1500)]
        assert powers == sorted(powers, reverse=True)
        assert powers[0] < watts(cf.solve(*link))
        gains.append(powers[-1] / watts(search(link)))
    assert max(gains) <= 1
    assert min(gains) < 0.995


def test_a_longer_search_keeps_the_first_descents_answer():
    rng = np.random.default_rng(3943)
    link = rng.normal(size=(4, 3, 12)) + 1j * rng.normal(size=(4, 3, 12)), 1, 0.01
    model = cf.PowerModel(p_fixed=1, p_circuit=0.2, exponent=0.5001)
    short, full = (search(link, antennas_per_ap=3, power_model=model, max_sets=sets) for sets in (1, None))
    assert model.consumption(full).network <= model.consumption(short).network


def test_too_few_sets_leave_the_choice_unproved():
    link = paper_drop(1, num_subcarriers=16)
    short, full = search(link, max_sets=1), search(link, max_sets=10**30)
    assert (short.converged, short.proven_best, full.proven_best) == (True, False, True)
    assert short.iterations < full.iterations


def test_a_flagged_solve_proves_nothing():
    with pytest.warns(cf.ConvergenceWarning):
        assert search(paper_drop(0, num_subcarriers=16), max_iter=2).proven_best is False


def test_the_choice_does_not_depend_on_the_threads():
    link = paper_drop(2, **MANY | {"num_subcarriers": 256})
    one, two = (search(link, max_sets=300, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.precoder, two.precoder)


def test_results_say_whether_the_choice_is_proved():
    channel, *rest = paper_drop(0, num_subcarriers=8)
    assert cf.solve(channel, *rest).proven_best is None
    assert "proven_best=True" in repr(search((channel, *rest)))
    batch = search((np.stack([channel, 0 * channel]), *rest), antennas_per_ap=8, on_infeasible="report")
    assert batch.proven_best.tolist() == [True, False]
    assert batch[0].proven_best is True
    assert "proven_best=1 of 2" in repr(batch)
    design = cf.solve_sinr(**sinr_cases.small(0, minimize="network"))
    assert design.proven_best
    assert design.precode(sinr_cases.small(1)["channel"]).proven_best is None


@pytest.mark.parametrize("max_sets", [0, -1, 2.5, True])
def test_a_wrong_count_of_sets_is_named(max_sets):
    with pytest.raises(ValueError, match="max_sets"):
        search(paper_drop(0, num_subcarriers=1), max_sets=max_sets)


def test_max_sets_without_a_search_is_an_error():
    with pytest.raises(ValueError, match="max_sets needs minimize='network'"):
        cf.solve(*paper_drop(0, num_subcarriers=1), max_sets=10)


def test_progress_counts_the_sets(capsys):
    search(paper_drop(0, **MANY), max_sets=300, progress=True)
    assert "300/300" in capsys.readouterr().err


@posix_only
def test_ctrl_c_stops_a_search():
    run_python("""
        import signal
        link = paper_drop(0, num_aps=150, num_subcarriers=8)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            cf.solve(*link, minimize="network", max_sets=10**12)
        except KeyboardInterrupt:
            pass
        else:
            raise AssertionError("the search ended by itself")
    """)


@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
@pytest.mark.parametrize("average_power", [False, True])
def test_a_search_on_a_sample_of_a_wide_band_is_as_good(solver, average_power):
    """A schedule that varies turns sampling off. Either search may end at the better local optimum."""
    options = {"minimize": "network", "antennas_per_ap": 2, "average_power": average_power}
    all_but_one_link = np.arange(512 * 4).reshape(512, 4) > 0
    ratios = []
    for seed in range(7):
        channel, _, noise = paper_drop(seed, num_aps=24, antennas_per_ap=2, num_users=4, num_subcarriers=512)
        noise = noise * np.linspace(0.5, 2, 512)[:, None] * np.ones(4) * (512 if average_power else 1)
        sampled = solver(channel, 3.0, noise, **options)
        assert sampled.converged
        ratios.append(watts(sampled) / watts(solver(channel, 3.0, noise, served=all_but_one_link, **options)))
    assert np.median(ratios) == pytest.approx(1, abs=1e-3)
    assert np.mean(ratios) < 1.01


def test_a_certified_choice_leaves_the_sample_of_the_band_intact(capsys):
    """The precoder's memory is scratch space too, and in single precision too small to be used so."""
    drop = cf.Scenario(num_subcarriers=400, num_aps=24, antennas_per_ap=2, num_users=6).draw(0)

    def passes_in_single_precision(dtype):
        link = (drop.channel, drop.target_snr, drop.noise_power)
        cf.solve(*link, minimize="network", tol=1e-4, dtype=dtype, verbose=True)
        return capsys.readouterr().out.count("single")

    assert passes_in_single_precision(np.complex128) == passes_in_single_precision(np.complex64) > 40


def test_a_proof_of_whole_aps_says_how_to_prove_antennas():
    channel = np.random.default_rng(5).standard_normal((3, 8, 2)) @ [1, 1j]
    model = cf.PowerModel(exponent=1, eta_max=1, p_fixed=0, p_circuit=2, p_max=100)
    whole, single = (
        cf.solve_sinr(channel, 4, 1, antennas_per_ap=size, minimize="network", power_model=model)
        for size in (8, 1)
    )
    assert "proven_best=True (for whole APs; antennas_per_ap=1 proves" in repr(whole)
    assert "proven_best=True, " in repr(single)
