"""Choosing on a sample, and refitting a member on all the data."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, load_model, rank_links, save_model
from sklearn_gctf.problem import sample
from sklearn_gctf.signals.base import EFFORTS
from sklearn_gctf.signals.factors.signal import FactorRecipe
from tests.benchmarks.workloads import TASTES, power_law_links
from tests.cases import assert_same_factors
from tests.distributed.frames import partitioned
from tests.selection.planted import about_users, long, quick, world

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:.*(too few links|Nothing beat)")]


def test_settings_chosen_on_a_sample_give_good_lists_for_everyone(monkeypatch):
    links = power_law_links(30_000, 3000, 400)[0]
    test = links[links.duplicated("user")].drop_duplicates("user")
    sizes, fit = [], FactorRecipe.fit
    monkeypatch.setattr(FactorRecipe, "fit", lambda *given: sizes.append(given[1].target.shape) or fit(*given))
    monkeypatch.setitem(EFFORTS, "quick", EFFORTS["quick"]._replace(most_links=6000))
    data = {
        "seen": Table(links.drop(test.index), ["user", "item"]),
        "kinds": Attributes(
            pd.DataFrame({"kind": (np.arange(400) % TASTES).astype(str)}).add_prefix("the ") + " kind", "item"
        ),
        "rare": Table(pd.DataFrame({"user": [2990, 2991, 2992], "tag": ["a", "a", "b"]}), ["user", "tag"]),
    }
    model = quick().fit(data)
    assert sizes[0][0] < 800 and set(sizes) == {sizes[0], (3000, 400)} and sizes[-1] == (3000, 400)
    assert np.mean(rank_links(model, test, along="item") <= 20) > 0.6  # popularity: under 0.1


@pytest.mark.parametrize("role", ["graph", "similarity", "numbers"])
def test_side_data_and_weights_follow_the_sample(role, monkeypatch):
    monkeypatch.setattr(sample, "_FEWEST_ENTITIES", 60)
    monkeypatch.setitem(EFFORTS, "quick", EFFORTS["quick"]._replace(most_links=100))
    links = world().links
    model = quick().fit({"likes": links, "side": about_users(role)}, cell_weights={"likes": 1 + links})
    new = model.summary_.query("entities == 'new' and metric == 'AUC'").set_index("model")["value"]
    assert new["LinkPredictor"] > new["without side"] + 0.03 and model.predict_links().shape == links.shape


def tables(kind, wrap=pd.DataFrame, users=slice(None)):
    w = world()
    values = {"links": w.links, "counts": w.links * w.ratings, "ratings": w.ratings}[kind]
    rows = long(values[users]).query("value > 0").sample(frac=0.4 if kind == "ratings" else 1, random_state=0)
    return {
        "target": Table(wrap(rows), ["user", "item"], "value", "missing" if kind == "ratings" else "zero"),
        "tags": about_users("tags", users),
        "traits": Attributes(w.traits, "item"),
    }


@pytest.mark.parametrize("kind", ["links", "counts", "ratings"])
def test_a_member_chosen_on_a_sample_is_refitted_alike_on_local_and_distributed_data(kind, tmp_path):
    save_model(quick().fit(tables(kind, users=slice(60))), tmp_path / "chosen")
    chosen = load_model(tmp_path / "chosen")
    local, distributed = (chosen.refit_member(tables(kind, wrap)) for wrap in (pd.DataFrame, partitioned))
    assert_same_factors(distributed.factors_, local.factors_, rtol=1e-4)
    assert (local.loss, local.link_weight) == (chosen.members_[0][1].loss, chosen.members_[0][1].link_weight)
    unsampled = pd.DataFrame(distributed.predict_links()[60:]).rank(axis=1).to_numpy()
    assert np.corrcoef(unsampled.ravel(), world().odds[60:].rank(axis=1).to_numpy().ravel())[0, 1] > 0.7


def test_a_refitted_member_has_ridges_for_its_size_and_encodes_new_entities():
    chosen = quick().fit(tables("links", users=slice(60)))
    number = next(n for n, (_, own) in enumerate(chosen.members_) if "traits" in own.model)
    refitted = chosen.refit_member(tables("links"), number)
    assert refitted.ridge["user"] > 1.1 * chosen.members_[number][1].ridge["user"]
    new = Attributes(world().traits[:2].rename(index=str.upper), "item")
    assert refitted.predict_links(new).shape == (120, 2)
    for data, member, message in [
        (tables("links"), 99, "from 0 to"),
        ({"target": tables("links")["target"]}, 0, '"tags", "traits"'),
        (tables("links") | {"tags": tables("links", partitioned)["target"]}, 0, "only the target may be distributed"),
    ]:
        with pytest.raises(ValueError, match=message):
            chosen.refit_member(data, member)
