import numpy as np

from micpick_dsp.talkers.poses import change_of_pose

UNLIKE = np.eye(2)


def blocks(*runs):
    """Of (how many, the first pose's onsets, the second's)."""
    return np.repeat([run[1:] for run in runs], [run[0] for run in runs], axis=0).astype(float)


def test_a_change_lies_in_the_pause_between_two_poses():
    assert change_of_pose(blocks((20, 50, 0), (4, 0, 0), (10, 0, 50)), UNLIKE) == (14, 10)


def test_a_talker_who_sways_or_leans_for_a_syllable_has_no_change():
    assert change_of_pose(blocks((20, 50, 0), (2, 0, 50)), UNLIKE) is None
    assert change_of_pose(blocks((20, 30, 20), (20, 20, 30)), UNLIKE) is None
    assert change_of_pose(blocks((20, 50, 0), (20, 0, 50)), UNLIKE.clip(0.8)) is None


def test_a_talker_who_drifts_from_one_pose_to_another_has_no_change():
    share = np.linspace(-0.5, 1.5, 40).clip(0, 1)
    assert change_of_pose(50 * np.column_stack([1 - share, share]), UNLIKE) is None


def test_a_sudden_change_needs_no_pause():
    assert change_of_pose(blocks((20, 50, 0), (10, 0, 50)), UNLIKE) == (10, 10)
