"""Published and independently computed values, through HTTP, a real broker and a real worker."""

import numpy as np
import pytest
import scipy.io

from tests.servers import Server, finished, ok, result_of, submit
from tests.stores import S3

#: Each example's leading type I singular values and its H2 norm.
STOCHASTIC = [
    ("heat", {"grid": 10}, [0.33069517, 0.090429301, 0.028980105, 0.012267053], 1.9332750),
    ("heat", {"grid": 20, "noise": 0.5}, [0.24295758, 0.037236423, 0.011791907, 0.0046701925], 2.0513791),
    ("heat", {"grid": 32, "noise": 0.5}, [0.23859382, 0.039269447, 0.012752548, 0.0061399938], 2.2084726),
    ("ladder", {"n": 20}, [4.9428144, 1.3541823, 0.28422628, 0.076245633], 70.466122),
    ("wave", {"n": 1000}, [0.13045922, 0.069941773, 0.053624870, 0.0085128990], 0.17660999),
]


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("reference")) as server:
        yield server.http


@pytest.fixture(scope="module")
def example(http):
    built = {}

    def system(name, **parameters):
        if (key := str((name, parameters))) not in built:
            built[key] = ok(http.post(f"/v1/examples/{name}", json=parameters))["id"]
        return built[key]

    return system


def test_an_unstable_system_gets_an_error_that_names_the_cause_and_the_server_carries_on(http):
    noisy = ok(http.post("/v1/systems", json={"A": [[-1]], "B": [[1]], "C": [[1]], "N": [[[1.5]]]}))["id"]
    job = finished(http, submit(http, "reduce", system=noisy, method="bt", order=1))
    assert (job["status"], job["attempts"], job["error"]["kind"]) == ("failed", 1, "unstable_system")
    assert "mean-square stable" in job["error"]["detail"] and "bt-time-limited" in job["error"]["detail"]
    assert http.post("/v1/systems", json=S3).is_success and http.get("/readyz").is_success


@pytest.mark.parametrize("name", ["beam", "CDplayer"])
def test_slicot_models_give_their_published_hankel_singular_values(http, data, name):
    path = data / "slicot" / f"{name}.mat"
    system = ok(http.post("/v1/systems", files={"files": (path.name, path.read_bytes())}))["id"]
    found = result_of(http, submit(http, "reduce", system=system, method="bt", order=10))["singular_values"]
    published = scipy.io.loadmat(path)["hsv"].ravel()
    published = published[published > 1e-8 * published[0]]
    np.testing.assert_allclose(found[: len(published)], published, rtol=1e-6)


@pytest.mark.parametrize(("name", "parameters", "values", "norm"), STOCHASTIC, ids=str)
def test_stochastic_examples_give_the_reference_values(http, example, name, parameters, values, norm):
    result = result_of(http, submit(http, "analyze", system=example(name, **parameters)))
    assert result["stable"] is True
    np.testing.assert_allclose(
        [*result["singular_values"][:4], result["norms"]["h2"]], [*values, norm], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "parameters", "order", "error"),
    [
        ("heat", {"grid": 10}, 5, pytest.approx(4.44723e-2, abs=1e-7)),
        ("heat", {"grid": 10}, 10, pytest.approx(1.2539e-3, abs=1e-7)),
        ("ladder", {"n": 20}, 3, pytest.approx(0.386362, abs=1e-6)),
        ("ladder", {"n": 20}, 7, pytest.approx(1.430407e-2, abs=1e-8)),
    ],
)
def test_type_one_truncation_gives_the_reference_h2_errors(http, example, name, parameters, order, error):
    system = example(name, **parameters)
    result = result_of(http, submit(http, "reduce", system=system, method="bt", order=order))
    assert result["bounds"].keys() == {"h2"} and result["bounds"]["h2"]["value"] == error
    if order == 7:
        comparison = submit(http, "compare", system=system, reduced_system=result["reduced_system"])
        assert result_of(http, comparison)["errors"]["h2"] == error
