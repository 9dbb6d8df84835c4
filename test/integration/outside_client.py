"""Another system's client: it sends commands, then prints the events and dead letters that come of them."""

import io
import json
import sys

import fastavro
from confluent_kafka import Consumer, Producer
from fastavro.schema import fingerprint, to_parsing_canonical_form

address, prefix = sys.argv[1:3]
command, event = (json.loads(text) for text in sys.argv[3:5])


def header(schema):
    return b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


def avro(fields):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, command, {"stream": "acme", **fields})
    return header(command) + out.getvalue()


producer = Producer({"bootstrap.servers": address})
terms = {"issuer": "org", "subject": "agent", "privilege": "View", "resource": "docs/*"}
attempt = {"stream": "acme", "type": "attempt", "actor": "agent", "action": "read_doc", "resource": "docs/a"}
limits = {"actions": ["read_doc"], "budget": {"calls": 2}}
for value in [
    avro({"type": "policy", "owner": "org"}),
    avro({"type": "grant", "grant_id": "g", "valid_until": 2**53 - 1, **terms}),
    b"not a command",
    json.dumps(attempt).encode(),
    json.dumps({"stream": "acme", "type": "grant", "grant_id": "h", **terms, **limits}).encode(),
]:
    producer.produce(f"{prefix}.commands", key="acme", value=value)
producer.flush(30)

consumer = Consumer({"bootstrap.servers": address, "group.id": "outside", "auto.offset.reset": "earliest"})
consumer.subscribe([f"{prefix}.events", f"{prefix}.dead-letters"])
for message in consumer.consume(5, 60):
    if message.topic().endswith("events"):
        assert message.value()[:10] == header(event)
        record = fastavro.schemaless_reader(io.BytesIO(message.value()[10:]), event)
        print(json.dumps({**record, **{name: json.loads(text) for name, text in message.headers() or []}}))
    else:
        print(json.dumps({name: text.decode() for name, text in message.headers()}))
consumer.close()
