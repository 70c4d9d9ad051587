import json

from pricing import price
from tests.support.service_requests import EXAMPLES

SCRIPT = json.loads((EXAMPLES / "script.json").read_text())


def test_a_scripts_cash_flows_come_back_as_the_library_gives_them(service):
    result = service.post(SCRIPT, wait=80).json()["result"]
    assert len(result["cash_flows"]) == 12
    assert result == price(SCRIPT).model_dump(mode="json")


def test_a_faulty_script_is_refused_with_its_place(service):
    product = SCRIPT["product"] | {"events": [{"dates": [1], "script": "x = S\npay y"}]}
    answer = service.post(SCRIPT | {"product": product})
    (error,) = answer.json()["errors"]
    assert (answer.status_code, error["field"]) == (422, "product.events[0].script")
    assert error["message"].startswith("line 2, column 5")
