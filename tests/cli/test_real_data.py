"""Every table in ../shared/data goes through as it is."""

import io

import pandas as pd
import pytest

from tests.cases import DATA, needs_data
from tests.cli.shop import QUICKLY, run

pytestmark = [needs_data, pytest.mark.long, pytest.mark.compiled]

DRUGS = "--ids drug,target --side {0}/drugs.csv.gz --side {0}/targets.csv.gz"
FACTS = "--ids head,relation,tail"
UNDERSTOOD = {
    f"nr/binds.csv.gz {DRUGS.format('nr')}": ["--role matrix", "--role drugs:similarity", "26 of the 26"],
    f"gpcr/binds.csv.gz {DRUGS.format('gpcr')} --side gpcr/descriptors.csv.gz": ["D001, D002, D003 and 774 more"],
    "movielens/ratings.csv.gz --ids userId,movieId --value rating --side movielens/movies.csv.gz "
    "--side movielens/actors.csv.gz": ["--unlisted missing", "movies:genres=tags", "actors:actors=tags"],
    "cora/edges.csv.gz --side cora/words.csv.gz": ["--graph undirected", "--role words:tags", "2,708 of the 2,708"],
    f"umls.csv.gz {FACTS}": ["--graph directed", "head: 135"],
    f"kinship_facts.csv.gz {FACTS}": ["--graph directed", "--ids head,relation=node,tail=node"],  # terms come first
    f"wn18rr.csv.gz {FACTS}": ["--graph directed", "93,003 rows"],
}


@pytest.mark.parametrize("arguments", UNDERSTOOD, ids=lambda arguments: arguments.split()[0])
def test_it_is_understood(arguments, monkeypatch):
    monkeypatch.chdir(DATA)
    result = run(f"fit {arguments} --dry-run")
    assert result.status == 0 and [fact for fact in UNDERSTOOD[arguments] if fact not in result.out] == []


def test_new_drugs_from_rows_of_a_similarity_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    binds, drugs = (pd.read_csv(DATA / "gpcr" / f"{name}.csv.gz", index_col=0) for name in ("binds", "drugs"))
    new = binds.index[::5]
    binds.drop(new).to_csv("binds.csv")
    drugs.drop(index=new, columns=new).to_csv("drugs.csv")
    drugs.loc[new].to_csv("more.csv")
    assert run(f"fit binds.csv --ids drug,target --side drugs.csv {QUICKLY} --out model.npz").status == 0
    top = run("recommend model.npz --new more.csv --per drug -k 1").table
    hits = [binds.loc[drug, target] for drug, target in zip(top["drug"], top["target"], strict=True)]
    assert set(top["drug"]) == set(new) and sum(hits) > 1.5 * binds.loc[new].sum().max()


def test_the_raw_retail_export_goes_to_named_lists_a_report_and_a_test_in_three_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export = DATA / "online_retail.csv.gz"
    fitted = run(
        f"fit {export} --ids CustomerID,StockCode --names Description --time InvoiceDate --keep 'Quantity>0' "
        f"--keep 'InvoiceDate<2011-03-01' --blank-ids skip --repeats {QUICKLY} --out shop.npz --report shop.html"
    )
    top = run("recommend shop.npz --per CustomerID").table
    tested = run(f"evaluate shop.npz {export} --keep 'InvoiceDate>=2011-03-01' --keep 'InvoiceDate<2011-03-15'")

    rows = pd.read_csv(export).query("Quantity > 0 and InvoiceDate < '2011-03-01'")
    assert f"{rows['CustomerID'].isna().sum():,} rows without an id left out" in fitted.out
    assert len(top) == 10 * rows["CustomerID"].nunique() and (top["StockCode_name"] != "").all()
    assert set(top.query("StockCode == '22423'")["StockCode_name"]) == {"REGENCY CAKESTAND 3 TIER"}
    page = (tmp_path / "shop.html").read_text("utf-8")
    assert any(name in page for name in top["StockCode_name"].unique())
    ndcg = pd.read_csv(io.StringIO(tested.out)).query("metric == 'NDCG@10'").set_index("model")["value"]
    assert ndcg["LinkPredictor"] > 1.5 * ndcg["popularity"]
