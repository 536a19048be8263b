from glucast_evaluate.report.table import Table

SCORES = Table("Scores", ["", "RMSE", "Ratio"], [["007", "20.50", "1e3"], ["persistence", "9.10", ""]], "A note.")


def test_text_keeps_cells_as_they_are_and_sets_numbers_to_the_right():
    assert SCORES.as_text().splitlines() == [
        "Scores",
        "              RMSE  Ratio",
        "007          20.50    1e3",
        "persistence   9.10",
        "A note.",
    ]


def test_text_columns_are_set_to_the_left():
    table = Table("", ["model", "paper"], [["gru", "-"], ["xgboost", "Midroni"]], text_columns=2)
    assert table.as_text().splitlines() == ["model    paper", "gru      -", "xgboost  Midroni"]


def test_markdown_keeps_cells_as_they_are():
    assert SCORES.as_markdown().splitlines() == [
        "**Scores**",
        "",
        "|             |   RMSE |   Ratio |",
        "|:------------|-------:|--------:|",
        "| 007         |  20.50 |     1e3 |",
        "| persistence |   9.10 |         |",
        "",
        "A note.",
    ]


def test_a_name_can_neither_end_a_markdown_cell_nor_steer_the_terminal():
    table = Table("", ["name"], [["a|b\\|\n\x1b[2J"]])
    assert table.as_markdown().splitlines()[2] == r"| a\|b\\\|??[2J |"
    assert table.as_text().splitlines() == ["name", r"a|b\|??[2J"]


def test_a_table_may_lack_rows_or_columns():
    assert Table("", ["a", "b"], []).as_text() == "a  b"
    not_run = Table("Transfer", [], [], "Not run.")
    assert not_run.as_text() == "Transfer\nNot run."
    assert not_run.as_markdown() == "**Transfer**\n\nNot run."
