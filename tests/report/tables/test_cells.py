from volbench.report.tables.cells import number_texts, p_number, p_text


def test_a_rounded_p_value_stays_on_its_side_of_the_threshold():
    assert list(map(p_text, [0.04999, 0.05, 0.0999, 0.1, 0.0009, None])) == [
        "0.049",
        "0.050",
        "0.099",
        "0.100",
        "<0.001",
        "-",
    ]


def test_losses_keep_their_digits_in_any_unit():
    assert number_texts([0.0372321, None]) == ["0.037232", "-"]
    assert number_texts([3.72321e-7]) == ["3.7232e-07"]
    assert number_texts([-1234567.8]) == ["-1234568"]


def test_a_paper_writes_a_p_value_as_the_leaderboard_does():
    assert [str(p_number(p, "[]")) for p in (0.04999, 0.0009, float("nan"))] == ["[0.049]", "[<0.001]", ""]
