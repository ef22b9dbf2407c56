import numpy as np
import pytest

from sklearn_gctf import CoupledTensorFactorizer
from sklearn_gctf.model import bind, parse, preset
from tests.cases import MODELS, make_case, paper_fit

MODES = {"links": ("user", "location", "activity"), "visits": ("user", "place"), "features": ("location", "feature")}


def test_a_model_prints_its_equations_and_coupling_matrix():
    fitted = paper_fit(MODELS["coupled cp"], *make_case(MODELS["coupled cp"]))
    assert str(fitted.model_).splitlines() == [line.strip() for line in MODELS["coupled cp"].splitlines()]
    matrix = fitted.model_.coupling_matrix
    assert (list(matrix.index), list(matrix.columns)) == (list("XYZ"), list("ABCDE"))
    assert matrix.to_numpy().tolist() == [[1, 1, 1, 0, 0], [1, 0, 0, 1, 0], [0, 1, 0, 0, 1]]


@pytest.mark.parametrize(
    "text, pointed_at, cause",
    [
        ("X[i, j] = A[i, r] / B[j, r]", "/ B", 'expected "\\*"'),
        ("X[i, j] A[i, r]", "A[i", 'expected "="'),
        ("X[i, j] = A(i, r)", "(i", 'expected "\\["'),
        ("X[i, j] = A[i, r] * B[j r]", "r]", 'expected ","'),
        ("X[i, j] = A[i, r] * B[jj, r]", "j] =", 'no factor has the index "j"'),
        ("X[i, i] = A[i, r]", "i] =", "twice"),
        ("X[i, j] = A[i, r] * A[j, r, s]", "A[j", "3 axes here but 2 before"),
        ("X[i, j] = X[i, r] * B[j, r]", "X[i, r", "both sides"),
        ("X[i] = A[i]\nX[j] = B[j]", "X[j", "Line 2.*already has an equation"),
        ("X[i, j] = (A[i, r] + u[i]) * B[j, r]", "(A", 'latent index "r".*term u\\[i\\] lacks it'),
        ("X[i, j] = (A[i, r] + (u[i] + C[i, r]) * d[i]) * B[j, r]", "(u", 'latent index "r"'),
        ("X[i, j] = (A[i, r] * B[j, r] + c[]", "", 'expected .* or "\\)"'),
        ("X[i, j] = A[i, j] + ()", ")", "expected the name"),
        ("X[] = c[]", "] =", "expected the name of an index"),
        ("X[i] = " + "(" * 9 + "A[i]" + ")" * 9, "(A", "nested past the limit of 8"),
        ("X[i] = " + " * ".join(["(A[i] + B[i])"] * 40), "X[i]", "limit of 1,024 products"),
        ("X[i] = __import__('os')", "('os", "expected"),
    ],
)
def test_a_mistake_is_pointed_at(text, pointed_at, cause):
    with pytest.raises(ValueError, match=cause) as error:
        parse(text)
    *_, line, pointer = str(error.value).splitlines()
    assert len(pointer) <= len(line) + 1 and line[pointer.index("^") :].startswith(pointed_at)


def test_comments_blank_lines_and_quoted_names_are_read():
    (equation,) = parse("\n # ratings\n `my data`[i, `film id`] = A[i, r] * É[`film id`, r]  # CP\n")
    assert (equation.dataset, equation.axes) == ("my data", ("i", "film id"))
    assert parse(str(equation)) == (equation,)


def test_a_latent_index_that_joins_nothing_is_a_mistake():
    with pytest.raises(ValueError, match='"r" is in one factor only'):
        bind(parse("X[i, j] = A[i, r] * B[j, s]"), {}, (), 2)


def test_axes_joined_through_a_factor_are_one_mode_and_others_are_not():
    model = bind(parse("X[a, b] = A[a, r] * A[b, r]\nY[u, a] = A[u, r] * B[a, r]"), {}, (), 2)
    assert model.modes == {"X": ("a", "a"), "Y": ("a", "Y_a")}


@pytest.mark.parametrize(
    "rank, cause", [({"p": 2, "q": 3}, "conflicting"), ({"p": 2, "z": 3}, "no latent index"), ({}, "no size")]
)
def test_a_wrong_rank_is_refused(rank, cause):
    with pytest.raises(ValueError, match=cause):
        bind(parse("X[i, j] = A[i, p] * R[p, q] * A[j, q]"), {}, (), rank)


def test_tucker_is_the_papers_model():
    model = preset("tucker", MODES, MODES, {"user": 2, "location": 3, "activity": 4})
    assert model.dimensions == {
        "user": ("user", 2),
        "location": ("location", 3),
        "activity": ("activity", 4),
        "links_core": (2, 3, 4),
        "place": ("place", 2),
        "feature": ("feature", 3),
    }


def test_tucker_gives_a_core_to_a_matrix_with_two_shared_modes():
    modes = {**MODES, "visits": ("user", "location")}
    assert preset("tucker", modes, modes, 2).dimensions["visits_core"] == (2, 2)


def test_presets_take_any_names():
    datasets = {"genres": np.ones((3, 4)), "a b": np.ones((3, 2))}
    fitted = CoupledTensorFactorizer(2, modes={"genres": ("r", "genres"), "a b": ("r", "[=")}).fit(datasets)
    assert {name: z.shape for name, z in fitted.factors_.items()} == {"r": (3, 2), "genres": (4, 2), "[=": (2, 2)}


def test_a_mode_used_twice_under_cp_warns_on_directed_data(recwarn):
    directed = np.triu(np.ones((5, 5)))
    estimator = CoupledTensorFactorizer(2, modes=("node", "node"), tol=0, max_iter=2)
    assert estimator.fit(directed + directed.T).model_.equations[0].axes == ("node_0", "node_1")
    assert not recwarn
    with pytest.warns(UserWarning, match="tucker"):
        estimator.fit(directed)


def test_a_sum_prints_as_it_was_written_and_each_product_has_latent_indices_of_its_own():
    text = "X[i, j] = - (A[i, r] + (u[i] - c[]) * w[r]) * B[j, r] + F[i, g] * a[g] - G[j, g] * b[g] + c[]"
    model = bind(parse(text), {}, ["F", "G"], 3)
    assert str(model) == text and model.dimensions["c"] == ()
    assert model.dimensions["a"] != model.dimensions["b"]


@pytest.mark.parametrize(
    "right, is_symmetric",
    [
        ("(A[i, r] + F[i, g] * W[g, r]) * (A[j, r] + F[j, h] * W[h, r]) + u[j] + u[i]", True),
        ("A[i, r] * B[j, r] + B[i, s] * A[j, s]", True),
        ("A[i, r] * B[j, r] - B[i, r] * A[j, r]", False),
        ("A[i, p] * G[p, q] * A[j, q]", False),
        ("A[i, r] * A[j, r] + u[i] + v[j]", False),
    ],
)
def test_symmetry_is_recognised_whatever_the_latent_indices_are_called(right, is_symmetric):
    assert parse(f"X[i, j] = {right}")[0].is_symmetric(0, 1) == is_symmetric
