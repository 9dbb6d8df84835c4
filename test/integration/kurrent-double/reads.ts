/** Reads and catch-up subscriptions. A node answers from its own copy, and asks no other. */
import { eventResponse, identifier, nameIn, streamsPb } from "./protocol.ts";

const { ReadResp } = streamsPb;

export function read(node, call) {
  const { cluster } = node;
  const options = call.request.getOptions();
  const [from, name] = [options.getStream(), nameIn(options.getStream())];
  if (call.metadata.get("requires-leader")[0] !== "true") cluster.readsNotOfLeader++;
  if (cluster.swallows(options.hasSubscription() ? "subscribe" : "read", name)) return;
  const failure = node.denial(call, "read", name) ?? node.redirection(call);
  if (failure) return call.emit("error", failure);
  const events = () => node.streams.get(name) ?? [];
  const send = (revision) =>
    events()[revision] && call.write(eventResponse(streamsPb, name, revision, events()[revision]));
  if (options.hasSubscription()) {
    call.write(new ReadResp().setConfirmation(new ReadResp.SubscriptionConfirmation().setSubscriptionId(name)));
    if (cluster.swallows("deliver", name)) return;
    let next = from.hasStart() ? 0 : Number(from.getRevision()) + 1;
    const pump = () => {
      while (next < events().length) send(next++);
    };
    cluster.committed.on(name, pump);
    call.on("cancelled", () => cluster.committed.off(name, pump));
    return pump();
  }
  const { length } = events();
  if (length === 0) {
    call.write(new ReadResp().setStreamNotFound(new ReadResp.StreamNotFound().setStreamIdentifier(identifier(name))));
  }
  const first = from.hasEnd() ? length - 1 : Number(from.getRevision());
  for (let n = Math.max(0, first); n < Math.min(length, first + Number(options.getCount())); n++) send(n);
  call.end();
}
