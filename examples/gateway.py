import json, time, uuid
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

GATEWAY = "http://localhost:8080"


def call(path, body=None, headers={}):
    return urlopen(Request(GATEWAY + path, body, headers), timeout=60)


def broadcast(message):
    key = {"Idempotency-Key": str(uuid.uuid4())}  # so that a repeat is delivered once
    for _ in range(60):
        try:
            return json.load(call("/broadcast", message, key))
        except HTTPError as error:
            if error.code not in (429, 503):
                raise
        except (OSError, HTTPException):
            pass  # the gateway may be restarting
        time.sleep(1)
    raise TimeoutError("No receipt. The message may still be delivered.")


receipt = broadcast(json.dumps({"key": "fan", "value": "off"}).encode())
print("result:", receipt["result"])
print("valid:", json.load(call("/verify", json.dumps(receipt).encode()))["valid"])
print("state:", json.load(call("/state?key=fan"))["state"]["value"])

for line in call("/deliveries"):  # waits for more, for ever
    delivery = json.loads(line)
    if delivery["message"] == receipt["messages"][receipt["index"]]:
        print("followed:", delivery["message"])
        break
