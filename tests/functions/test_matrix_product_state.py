"""Matrix product states as f: our class, and the objects of quimb and TeNPy."""

import copy
import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import qiskit_rank1 as api
from qiskit_rank1 import MatrixProductState, StatePrep
from qiskit_rank1.functions.reading.intake import read_function
from tests.chains import dense, ghz_chain, inner, random_chain
from tests.reference import FAST, assert_promise, normalised

CORES = random_chain(4, 3)
STATE = dense(CORES)


def read(f, n):
    return read_function(f, n, infidelity=1e-4)


def values_of(f, n):
    """The amplitudes as they were read, with their norm."""
    function = read(f, n)
    return function.sampled.values * function.scale


def in_qiskit_order(vector):
    """A vector whose first site is its highest bit, as quimb and TeNPy list it."""
    return np.reshape(vector, (2,) * int(np.log2(np.size(vector)))).ravel(order="F")


@pytest.mark.parametrize("order", ["".join(each) for each in itertools.permutations("lpr")])
@pytest.mark.parametrize("squeezed", [(), (0,), (0, 3)])
def test_every_order_gives_the_same_state(order, squeezed):
    tensors = [np.einsum(f"lpr->{order}", core) for core in CORES]
    tensors = [each.squeeze() if k in squeezed else each for k, each in enumerate(tensors)]
    np.testing.assert_allclose(read(MatrixProductState(tensors, order), 4).amplitudes(), STATE)


@pytest.mark.parametrize("sizes", [4, (1, 3)])
def test_the_gates_give_the_state(sizes):
    assert_promise(StatePrep(MatrixProductState(CORES), sizes, infidelity=1e-6), STATE, 1e-6)


@pytest.mark.parametrize("shape", [(2,), (1, 2), (2, 1), (1, 2, 1)])
def test_a_single_site_may_lack_its_bonds(shape):
    state = MatrixProductState([np.reshape([3, 4j], shape)])
    np.testing.assert_allclose(values_of(state, 1), [3, 4j])


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float16, np.longdouble, np.complex64, object])
def test_stacked_tensors_of_any_type_are_read(dtype):
    stacked = np.array([[1, 0], [1, 1], [0, 1]], dtype).reshape(3, 1, 2, 1)
    for tensors in (stacked, stacked.tolist(), iter(stacked)):
        values = values_of(MatrixProductState(tensors), 3)
        np.testing.assert_allclose(values, [0, 0, 0, 0, 1, 0, 1, 0], atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_norm_of_a_long_chain_may_pass_the_range_of_a_double(scale):
    cores = ghz_chain(1000)
    function = read(MatrixProductState([scale * core for core in cores]), 1000)
    assert inner(cores, [core.T for core in function.chain.cores[::-1]]) == pytest.approx(1)


def test_the_tensors_are_copied_and_left_alone():
    tensors = copy.deepcopy(CORES)
    state = MatrixProductState(tensors)
    read(state, 4)
    for tensor, core in zip(tensors, CORES, strict=True):
        np.testing.assert_array_equal(tensor, core)
        tensor[...] = 1
    for same in (state, pickle.loads(pickle.dumps(state)), MatrixProductState(state)):
        np.testing.assert_allclose(read(same, 4).amplitudes(), STATE)
    assert repr(state) == "<MatrixProductState of 4 site(s), with bonds of up to 3>"


def with_site(site, tensor):
    return [*CORES[:site], tensor, *CORES[site + 1 :]]


WIDE = np.broadcast_to(1.0, (2, 1025))


@pytest.mark.parametrize(
    ("tensors", "error", "message"),
    [
        (with_site(2, np.ones((4, 2, 3))), ValueError, "site 2 .* is 4, .* of site 1 is 3"),
        (with_site(1, np.ones((3, 3, 3))), ValueError, "site 1 .* physical dimension is 3"),
        (with_site(0, np.ones((2, 2, 3))), ValueError, "site 0 .* outer bond must be 1"),
        (with_site(3, np.ones((3, 2, 2))), ValueError, "site 3 .* outer bond must be 1"),
        (with_site(1, np.ones((3, 2))), ValueError, "site 1 .* three axes"),
        (with_site(2, CORES[2] * np.nan), ValueError, "site 2 holds NaN"),
        (with_site(2, np.full((3, 2, 3), np.inf)), ValueError, "site 2 .* infinite"),
        (with_site(1, CORES[1] * 0), ValueError, "site 1 is zero"),
        (with_site(1, "abc"), TypeError, "site 1 must be an array of numbers"),
        (
            [np.eye(2, k=1), [[[1], [1]], [[0], [0]]], *np.ones((2, 1, 2, 1))],
            ValueError,
            "multiply to zero",
        ),
        ([core.swapaxes(1, 2) for core in CORES], ValueError, 'would fit order="lrp"'),
        ([WIDE, WIDE.T], ValueError, "site 0 .* limit of 1,024"),
        (np.ones((1025, 1, 2, 1)), ValueError, "limit of 1,024 sites"),
        (ghz_chain(5), ValueError, "give num_state_qubits=5"),
        ([], ValueError, "tensors is empty"),
        (3, TypeError, "tensors must be a list"),
    ],
)
def test_wrong_tensors_are_refused(tensors, error, message):
    with pytest.raises(error, match=message):
        StatePrep(MatrixProductState(tensors), 4)


def test_arguments_that_do_not_apply_are_refused():
    state = MatrixProductState(CORES)
    with pytest.raises(ValueError, match="order='lp' is not an option"):
        MatrixProductState(CORES, "lp")
    with pytest.raises(ValueError, match="leave out window"):
        StatePrep(state, 4, window=(0, 0.5))
    with pytest.raises(ValueError, match="leave out encoding"):
        StatePrep(state, 4, encoding="integral")
    with pytest.warns(UserWarning, match="pad=True has no effect"):
        read_function(state, 4, infidelity=1e-4, pad=True)


@pytest.mark.parametrize("tensors", [CORES, [np.ones((1, 2, 1))] * 4, np.ones((4, 1, 2, 1))])
def test_bare_tensors_are_told_the_way_out(tensors):
    with pytest.raises((TypeError, ValueError), match=r"pass MatrixProductState\(f\)"):
        StatePrep(tensors, 4)


@pytest.mark.slow
def test_the_other_entry_points_read_its_amplitudes_or_probabilities():
    cores = random_chain(3, 2, seed=1)
    state, vector = MatrixProductState(cores), dense(cores)
    masses = np.abs(vector) ** 2
    assert_promise(api.AdiabaticStatePrep(state, 3, **FAST), vector, 1e-2)
    assert api.filling_ratio(state) == pytest.approx(api.filling_ratio(vector))
    assert api.verify(StatePrep(vector, 3), state, shots=256, seed=1).value > 0.98
    draws = api.sample(state, 3, 4000, domain=(0, 8), infidelity=1e-3, seed=1)
    np.testing.assert_allclose(
        np.bincount(draws.astype(int), minlength=8) / 4000, masses, atol=0.03
    )
    mean = api.expectation(lambda x: x, state, 3, domain=(0, 8), rtol=0.05, seed=1)
    assert mean.value == pytest.approx(masses @ np.arange(8), rel=0.05)


@pytest.mark.parametrize(
    "use",
    [
        lambda f: api.AdiabaticStatePrep(f, 70),
        lambda f: api.HadamardTestStatePrep(f, 70),
        lambda f: api.FunctionOracle(f, 70, value_bits=4),
        lambda f: api.FunctionRotation(f, 70),
        lambda f: api.sample(f, 70, 10),
        api.filling_ratio,
    ],
)
def test_what_needs_every_amplitude_refuses_a_long_chain(use):
    with pytest.raises(api.OutOfReach, match="matrix product state on 70 qubits"):
        use(MatrixProductState(ghz_chain(70)))


class QuimbLike:
    """A ring of tensors with shuffled axes, in a shuffled order."""

    def __init__(self, ring, exponent):
        self.L, self.exponent, self.tensors = len(ring), exponent, []
        for site, core in reversed(list(enumerate(ring))):
            names = f"bond{(site + 1) % self.L}", f"bond{site}", self.site_ind(site)
            self.tensors.append(SimpleNamespace(inds=names, data=core.transpose(2, 0, 1)))

    def site_ind(self, site):
        return f"k{site}"


class TenpyLike:
    """Two sites in the forms A and B, of which the second has sorted its basis."""

    bc, L, norm, form = "finite", 2, 2.0, ((1.0, 0.0), (0.0, 1.0))
    sites = SimpleNamespace(perm=[0, 1]), SimpleNamespace(perm=[1, 0])

    def get_B(self, site, form):
        weights = np.diag([0.6, 0.8]) ** form[0] if site else np.eye(2)
        return SimpleNamespace(
            get_leg_labels=lambda: ["vL", "p", "vR"],
            to_ndarray=lambda: weights[:, :, None] if site else weights[None],
        )


def test_an_object_like_quimbs_is_read_by_its_index_names():
    ring = np.random.default_rng(0).normal(size=(3, 2, 2, 2))
    wanted = 100 * np.einsum("aib,bjc,cka->kji", *ring).ravel()
    np.testing.assert_allclose(values_of(QuimbLike(ring, 2), 3), wanted)
    np.testing.assert_allclose(read(QuimbLike(ring, 2000), 3).amplitudes(), normalised(wanted))
    data = pickle.dumps(StatePrep(QuimbLike(ring, 2), 3))
    assert b"QuimbLike" not in data
    np.testing.assert_allclose(pickle.loads(data).target_state().data, normalised(wanted))


def test_an_object_like_tenpys_gets_its_singular_values_and_its_unsorted_basis():
    state = TenpyLike()
    np.testing.assert_allclose(values_of(state, 2), [0, 1.6, 1.2, 0], atol=1e-15)
    state.bc = "infinite"
    with pytest.raises(ValueError, match="bc='infinite'"):
        StatePrep(state, 2)


@pytest.mark.filterwarnings("ignore")
class TestQuimb:
    @pytest.fixture
    def qtn(self):
        return pytest.importorskip("quimb.tensor")

    @pytest.mark.parametrize(
        ("count", "cyclic"), [(1, False), (2, False), (2, True), (3, True), (6, False), (6, True)]
    )
    def test_the_state_is_quimbs_own_vector(self, qtn, count, cyclic):
        state = qtn.MPS_rand_state(
            count,
            3,
            cyclic=cyclic,
            normalize=False,
            dtype=complex,
            seed=1,
            site_ind_id="q{}",
            site_tag_id="S{}",
        )
        for tensor in state.tensors[::2]:
            tensor.transpose_(*tensor.inds[::-1])
        state.exponent = 1.5
        np.testing.assert_allclose(values_of(state, count), in_qiskit_order(state.to_dense()))

    def test_named_states_are_prepared(self, qtn):
        for state in (qtn.MPS_computational_state("1101"), qtn.MPS_w_state(4)):
            prep = StatePrep(MatrixProductState(state), 4)
            assert_promise(prep, in_qiskit_order(state.to_dense()), 1e-4)
            assert b"quimb" not in pickle.dumps(StatePrep(state, 4))

    def test_what_is_no_chain_of_qubits_is_refused(self, qtn):
        state = qtn.MPS_rand_state(5, 2, seed=1)
        with pytest.raises(ValueError, match="not one for each site"):
            StatePrep(state.gate(np.eye(4), (0, 2), contract=False), 5)
        with pytest.raises(ValueError, match="leads to no neighbour"):
            StatePrep(state.reindex({"k0": "k2", "k2": "k0"}), 5)
        with pytest.raises(ValueError, match="physical dimension is 3"):
            StatePrep(qtn.MPS_rand_state(4, 2, phys_dim=3), 4)
        with pytest.raises(TypeError, match="the whole state of quimb"):
            MatrixProductState(state.tensors)


@pytest.mark.filterwarnings("ignore")
class TestTenpy:
    @pytest.fixture
    def tenpy(self):
        return pytest.importorskip("tenpy")

    @pytest.mark.parametrize("conserve", [None, "Sz", "parity"])
    @pytest.mark.parametrize("form", ["A", "B", "C", "G", "Th", ["A", "A", "C", "B", "B"], None])
    def test_the_state_is_the_same_in_every_form_and_with_any_charge(self, tenpy, conserve, form):
        vector = np.random.default_rng(0).normal(size=(32, 2)) @ [1, 1j]
        vector *= np.bitwise_count(np.arange(32)) == 2
        site = tenpy.SpinHalfSite(conserve)
        # Qubit value 0 is up, wherever the site keeps that state.
        own = np.argsort([site.state_labels["up"], site.state_labels["down"]])
        tensor = vector.reshape((2,) * 5).T[np.ix_(*[own] * 5)]
        labels = [f"p{k}" for k in range(5)]
        full = tenpy.Array.from_ndarray(tensor, [site.leg] * 5, complex, labels=labels)
        state = tenpy.MPS.from_full([site] * 5, full, normalize=False)
        if form is None:
            state.convert_form("B")
            state.form = [None] * 5
        else:
            state.convert_form(form)
        np.testing.assert_allclose(values_of(state, 5), vector, atol=1e-12)

    def test_an_occupied_orbital_is_a_one(self, tenpy):
        state = tenpy.MPS.from_product_state([tenpy.FermionSite()] * 3, ["full", "full", "empty"])
        prep = StatePrep(state, 3)
        assert_promise(prep, np.eye(8)[0b011], 1e-4)
        assert b"tenpy" not in pickle.dumps(prep)

    def test_what_is_no_pure_finite_chain_is_refused(self, tenpy):
        sites = [tenpy.SpinHalfSite()] * 4
        infinite = tenpy.MPS.from_product_state(sites, ["up"] * 4, bc="infinite")
        for state in (infinite, infinite.extract_segment(0, 3)):
            with pytest.raises(ValueError, match='bc_MPS="finite"'):
                StatePrep(state, 4)
        with pytest.raises(ValueError, match="purification"):
            StatePrep(tenpy.PurificationMPS.from_infiniteT(sites), 4)
