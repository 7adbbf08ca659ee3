import json

import pandas as pd
import pytest

from tests.support.commands import pivot
from tests.support.joins import customers

pytestmark = pytest.mark.usefixtures("toy_group")

FRAMES = customers(400)
MODEL = ("--model", "gbdt", "--trees", 3, "--max-depth", 2, "--max-splits", 4, "--probabilities")


def simulate(folder, *words, frames=FRAMES, code=0):
    for party, frame in frames.items():
        frame.to_csv(folder / f"{party}.csv")
    files = [folder / f"{party}.csv" for party in frames]
    ran = pivot("simulate", *files, "--id", "id", "--label", "y", "--out", folder / "out", *words, code=code)
    if code:
        return ran
    return ran, json.loads((folder / "out/report.json").read_text()), pd.read_csv(folder / "out/predictions.csv")


def test_a_left_join_scores_the_same_customers_with_any_partners_and_with_ids_hidden(tmp_path):
    ran, report, shown = simulate(tmp_path, *MODEL, "--join", "left")
    assert (report["rows"], report["rows_predicted"], report["rows_not_predicted"]) == (320, 80, 0)
    assert "blank in" in ran.out and not report["warnings"]
    assert report["plaintext_metrics"]["auc"] == pytest.approx(report["metrics"]["auc"], abs=0.05)
    assert report["plaintext_metrics"]["auc"] > report["alone_metrics"]["auc"]

    fewer = {party: FRAMES[party] for party in ("party0", "party2")}
    ran, report, hidden = simulate(
        tmp_path, *MODEL, "--join", "left", "--ids", "hidden", "--protocol", "enhanced", frames=fewer
    )
    assert hidden.id.tolist() == shown.id.tolist() and hidden.prediction.notna().all()
    assert report["rows"] == 320 and report["metrics"]["auc"] > report["alone_metrics"]["auc"]
    assert "how many ids each group of parties shares" in ran.out


@pytest.mark.long
def test_an_inner_join_names_the_left_one_and_a_partner_that_knows_nobody_is_explained(tmp_path):
    _, report, _ = simulate(tmp_path, "--max-depth", 1, "--ids", "hidden", "--protocol", "enhanced")
    assert any("--join left keeps them all" in warning for warning in report["warnings"])
    assert report["rows_predicted"] > 20 and report["plaintext_metrics"]
    shouting = FRAMES | {"party1": FRAMES["party1"].rename(index=str.upper)}
    assert "caseless" in simulate(tmp_path, "--join", "left", frames=shouting, code=2).err
