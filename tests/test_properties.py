"""Random equations, shapes, masks, losses and containers; and fuzzing of the two things that are parsed."""

import json
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sklearn_gctf import CoupledTensorFactorizer, load_model, save_model
from sklearn_gctf.engines import choice
from sklearn_gctf.model import bind, parse
from tests import reference
from tests.cases import (
    CONTAINERS,
    assert_equals_reference,
    assert_never_rises,
    forcing,
    in_container,
    make_case,
    paper_fit,
    quick,
)
from tests.persistence.test_models import FIXTURES


@st.composite
def problems(draw):
    """A product of any factors over two or three axes, perhaps with a known one, a repeat and a side dataset."""
    axes = draw(st.sampled_from(["ij", "ijk"]))
    latent = st.lists(st.sampled_from("pq"), max_size=2, unique=True)
    terms = [(axis.upper(), draw(st.permutations([axis, *draw(latent)]))) for axis in axes]
    if draw(st.booleans()):
        terms.append(("G", draw(st.lists(st.sampled_from(axes + "pq"), min_size=1, max_size=3, unique=True))))
    if draw(st.booleans()):
        terms.append(("V", list(axes[:2])))
    sizes = {index: draw(st.integers(1, 6)) for index in "ijkmpq"}
    if draw(st.booleans()):
        terms[1], sizes["j"] = ("I", ["j" if index == "i" else index for index in terms[0][1]]), sizes["i"]
    assume(all(sum(index in own for _, own in terms) != 1 for index in "pq"))
    sides = [(f"X[{', '.join(axes)}]", terms)]
    if draw(st.booleans()):
        sides.append(("Y[i, m]", [terms[0], ("M", ["m" if index == "i" else index for index in terms[0][1]])]))
    model = "\n".join(f"{left} = " + " * ".join(f"{f}[{', '.join(own)}]" for f, own in right) for left, right in sides)
    p = {left[0]: draw(st.sampled_from([0, 0.5, 1, 1, 1.5, 2])) for left, _ in sides}
    zeros, missing = draw(st.sampled_from([0, 0.6])) * (max(p.values()) <= 1), draw(st.sampled_from([0, 0.2, 0.5]))
    datasets, start, rank = make_case(model, zeros=zeros, missing=missing, sizes=sizes, seed=draw(st.integers(0, 99)))
    # The reference gives no mean row to an entity without a cell, and divides by a score that has reached zero.
    assume(
        all(
            np.nansum(np.moveaxis(x, n, 0).reshape(x.shape[n], -1), 1).all()
            for x in datasets.values()
            for n in range(x.ndim)
        )
    )
    return model, datasets, start, rank, p


@pytest.mark.interpreted
@settings(quick, max_examples=12)
@given(problems(), st.sampled_from(list(CONTAINERS)), st.sampled_from(list(choice.ROUTES)))
@pytest.mark.slow
def test_any_engine_on_any_container_equals_the_reference(setup, kind, route):
    datasets, masks = in_container(kind, setup[1])
    with mock.patch.object(choice, "choose_route", forcing(route)):
        assert_equals_reference(*setup, n_sweeps=2, given=datasets, masks=masks)


@pytest.mark.interpreted
@settings(quick, max_examples=10)
@given(setup=problems(), solver=st.sampled_from(["mu", "auto"]), prior=st.sampled_from([0, 0.3]))
@pytest.mark.slow
def test_the_loss_never_rises_and_neither_order_nor_saving_matters(tmp_path, setup, solver, prior):
    model, datasets, start, rank, p = setup
    fitted = paper_fit(model, datasets, start, rank, 6, p=p, solver=solver, prior=prior)
    assert_never_rises(fitted.loss_curve_)
    save_model(fitted, tmp_path / "model")
    np.testing.assert_array_equal(load_model(tmp_path / "model").predict_links(), fitted.predict_links())

    def reordered(array, dimensions):
        for axis in (axis for axis, mode in enumerate(dimensions) if mode == "i"):
            array = array.take(np.random.default_rng(0).permutation(array.shape[axis]), axis)
        return array

    modes, dimensions = fitted.model_.modes, fitted.model_.dimensions
    datasets, start = (
        {n: reordered(x, of[n]) for n, x in d.items()} for d, of in ((datasets, modes), (start, dimensions))
    )
    twin = paper_fit(model, datasets, start, rank, 6, p=p, solver=solver, prior=prior)
    np.testing.assert_allclose(
        twin.predict_links(), reordered(fitted.predict_links(), modes["X"]), rtol=1e-6, atol=1e-9
    )
    assert abs(twin.loss_ - fitted.loss_) < 1e-8 * (1 + reference.loss(model, datasets, start, p))


VALID = "X[i, j] = A[i, r] * B[j, r]  # note\n`y 2`[i, k] = A[i, r] * (C[k, r] + D[k, p] * G[p, r]) - c[]"
PIECES = (
    st.sampled_from([*"XABijr[],=*`# \n\t\x00+-()0é", "A[i, r]", "+ c[]", "(u[i] + v[i]) *", "X[j, i]"])
    | st.characters()
)


@settings(quick, max_examples=500)
@given(st.lists(st.tuples(st.integers(0, len(VALID)), st.integers(0, 9), PIECES), max_size=3))
def test_the_parser_gives_a_model_that_prints_as_itself_or_a_clear_error(edits):
    text = VALID
    for at, n_removed, piece in edits:
        text = text[:at] + piece + text[at + n_removed :]
    try:
        model = bind(parse(text), {}, (), 2)
    except ValueError as error:
        assert "of the model: " in str(error) or "joins nothing" in str(error) or "no equation" in str(error)
    else:
        assert parse(str(model)) == model.equations


def assert_works_or_is_refused(path):
    try:
        loaded = load_model(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        assert isinstance(loaded, CoupledTensorFactorizer)
        assert np.isfinite(loaded.predict_links()).all() and len(loaded.top_links(1, known=[[]])) == 1


@settings(quick, max_examples=200)
@given(st.data())
def test_the_loader_survives_damaged_bytes(tmp_path, data):
    content = (FIXTURES / "version_1.npz").read_bytes()
    at = data.draw(st.integers(0, len(content)))
    (tmp_path / "model").write_bytes(
        content[:at] + data.draw(st.binary(max_size=4)) + content[at + data.draw(st.sampled_from([1, 4, 10**6])) :]
    )
    assert_works_or_is_refused(tmp_path / "model")


def _places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield node, key
        yield from _places(child)


@pytest.mark.long
@pytest.mark.parametrize("name", ["version_1", "version_2_signed"])
@settings(quick, max_examples=500)
@given(st.data())
def test_the_loader_survives_a_header_that_says_anything(tmp_path, name, data):
    members = dict(np.load(FIXTURES / f"{name}.npz"))
    header = json.loads(members["header"].tobytes())
    places = st.sampled_from(list(_places(header)))
    (node, key), (other, other_key) = data.draw(places), data.draw(places)
    value = data.draw(
        st.sampled_from([other[other_key], None, -1, 0, 10**30, "", "user", [], ["float", "nan"], ["array", 1]])
    )
    node[key] = json.loads(json.dumps(value))
    np.savez(tmp_path / "model.npz", **members | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    assert_works_or_is_refused(tmp_path / "model.npz")
