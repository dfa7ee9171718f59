import pytest

from fastnlsw.cli import main
from fastnlsw.drivers import paper


def test_all_published_cells_are_there():
    assert len(paper.cells()) == 214
    assert sum(cell.misprint for cell in paper.cells()) == 1


@pytest.mark.slow
def test_quick_tables_agree_and_mark_the_misprint(capsys):
    assert main(["paper", "--quick"]) == 0
    printed = capsys.readouterr().out
    assert "1.12e-02*" in printed
    assert "49 of 50 cells agree" in printed


@pytest.mark.slow
def test_smallest_eps():
    row = [cell for cell in paper.cells() if (cell.table, cell.level) == (3, 20)]
    assert len(row) == 8
    for cell in row:
        assert paper.compute(cell) == pytest.approx(cell.published, rel=0.02)


def test_a_disagreement_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(paper, "compute", lambda cell: 1.03 * cell.published)
    assert main(["paper", "--quick"]) == 1
    assert "!" in capsys.readouterr().out
