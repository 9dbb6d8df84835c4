"""Times Tenuo on a chain of three warrants with three argument rules, and prints microseconds as JSON."""

import json
import statistics
import time
import timeit

import tenuo
from tenuo import Authorizer, OneOf, Pattern, Range, SigningKey, Warrant

keys = [SigningKey.generate() for _ in range(4)]
rules = {"cents": Range(1, 5000), "currency": OneOf(["EUR", "USD"]), "to": Pattern("*@example.com")}
chain = [Warrant.mint_builder().capability("refund", **rules).holder(keys[1].public_key).ttl(3600).mint(keys[0])]
for depth in (1, 2):
    builder = chain[-1].grant_builder().capability("refund", **rules)
    chain.append(builder.holder(keys[depth + 1].public_key).ttl(600).grant(keys[depth]))

args = {"cents": 1250, "currency": "EUR", "to": "ann@example.com"}
authorizer = Authorizer(trusted_roots=[keys[0].public_key])
proof = bytes(chain[-1].sign(keys[3], "refund", args, int(time.time())))
assert chain[-1].check_constraints("refund", args) is None
assert chain[-1].check_constraints("refund", {**args, "cents": 9000}) is not None


def microseconds(call):
    return statistics.median(timeit.repeat(call, number=1000, repeat=5)) * 1000


whole = microseconds(lambda: authorizer.check_chain(chain, "refund", args, proof))
alone = microseconds(lambda: chain[-1].check_constraints("refund", args))
print(json.dumps({"version": tenuo.__version__, "chain": whole, "rules": alone}))
