"""How a study scales with workers, and what it adds to the work on its drops."""

from functools import partial

from threadpoolctl import threadpool_limits

import cfmimo_fast as cf


def test_two_workers_against_one(compare, quick):
    """The whole call, so starting the workers counts against them."""
    study = partial(cf.sweep, {"num_users": [4, 8, 12, 16]}, drops=1 if quick else 500, progress=False)
    study(drops=1, workers=1)
    compare([(partial(study, workers=2), partial(study, workers=1))], at_most=0.85)


def test_a_saved_study_against_a_plain_loop(compare, quick, tmp_path_factory):
    drops = 2 if quick else 100

    def study():
        out = tmp_path_factory.mktemp("study")
        cf.sweep(methods=["conventional", "exact"], drops=drops, workers=1, out=out, progress=False)

    def loop():
        with threadpool_limits(1):
            for number in range(drops):
                drop = cf.Scenario().draw((0, number))
                for precoder in (cf.zero_forcing, cf.solve):
                    solution = precoder(
                        drop.channel, drop.target_snr, drop.noise_power, antennas_per_ap=8, threads=1
                    )
                    cf.PowerModel().consumption(solution)

    compare([(study, loop)])
