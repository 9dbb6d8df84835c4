import { Counter, Gauge, Registry } from "prom-client";

/** A gate that only observes counts under a name of its own, so that no panel of enforced calls can show its figures. */
export function gateMetrics(observe: boolean): { registry: Registry; count(result: string): void } {
  const registry = new Registry();
  const registers = [registry];
  const calls = new Counter({
    name: observe ? "residualauth_gate_observed_calls_total" : "residualauth_gate_calls_total",
    help: observe ? "Calls that a gate let through without enforcing anything." : "Gated calls, by how they ended.",
    labelNames: ["result"],
    registers,
  });
  new Gauge({ name: "residualauth_gate_enforcing", help: "0 under --observe.", registers }).set(Number(!observe));
  return { registry, count: (result) => calls.inc({ result }) };
}
