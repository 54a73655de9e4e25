from eahr_ops.testing import check_edge_detector


def test_the_installed_detector_keeps_the_contract():
    check_edge_detector("local-range")
