from eccstream.testing import check_codec


def test_square_conforms():
    check_codec("square")
