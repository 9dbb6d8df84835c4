/** Append and BatchAppend, after the server's Streams.Append.cs, Streams.BatchAppend.cs and its storage writer. */
import {
  Any,
  failures,
  GoogleEmpty,
  grpc,
  identifier,
  idOf,
  nameIn,
  sharedPb,
  statusPb,
  streamsPb,
} from "./protocol.ts";

const maxAppendSize = 1 << 20;
const anyRevision = -2;

/** Resolves to `{ revision }`, `{ current }` for a wrong expected version, or `{ failure }`. */
async function write(node, call, name, expected, messages) {
  const { cluster } = node;
  const failure = node.denial(call, "write", name) ?? node.redirection(call);
  if (failure) return { failure };
  const size = (message) => message.getData_asU8().length + 2 * message.getMetadataMap().get("type").length;
  if (messages.reduce((sum, message) => sum + size(message), 0) > maxAppendSize) {
    return { failure: failures.tooLarge(maxAppendSize) };
  }
  const events = node.streams.get(name) ?? [];
  // The same ids at the same place are the same write, and are acknowledged again.
  const isAt = (revision, message) => events[revision] && idOf(events[revision].getId()) === idOf(message.getId());
  const first = expected === anyRevision ? events.length - messages.length : expected + 1;
  if (messages.every((message, n) => isAt(first + n, message))) return { revision: first + messages.length - 1 };
  if (expected !== anyRevision && expected !== events.length - 1) return { current: events.length - 1 };
  if (node.deposed || cluster.commitsFail) {
    await new Promise((resolve) => setTimeout(resolve, cluster.commitTimeoutMs));
    return { failure: failures.commitTimeout() };
  }
  cluster.streams.set(name, events.concat(messages));
  cluster.committed.emit(name);
  const late = await cluster.beforeAcknowledging?.(name, node);
  return late ? { failure: late } : { revision: events.length + messages.length - 1 };
}

function expectedIn(options, revision) {
  if (options.hasAny()) return anyRevision;
  return options.hasNoStream() ? -1 : Number(revision);
}

export function append(node, call, done) {
  const { AppendResp } = streamsPb;
  const requests = [];
  call.on("data", (request) => requests.push(request));
  call.on("end", async () => {
    if (call.cancelled || requests.length < 2) return;
    const options = requests[0].getOptions();
    const messages = requests.slice(1).map((request) => request.getProposedMessage());
    const expected = expectedIn(options, options.getRevision());
    const { failure, revision, current } = await write(node, call, nameIn(options), expected, messages);
    if (failure) return done(failure);
    if (current === undefined) {
      return done(null, new AppendResp().setSuccess(new AppendResp.Success().setCurrentRevision(String(revision))));
    }
    const wrong = new AppendResp.WrongExpectedVersion();
    if (current >= 0) wrong.setCurrentRevision(String(current));
    done(null, new AppendResp().setWrongExpectedVersion(wrong));
  });
}

function packed(code, type, details) {
  const any = new Any();
  any.pack(details.serializeBinary(), type);
  return new statusPb.Status().setCode(code).setDetails(any);
}

/** A failure is one reply among others, except that not-leader ends the whole call, with every append in it. */
export function batchAppend(node, call) {
  const { BatchAppendResp } = streamsPb;
  const details = new Map([
    [grpc.status.ABORTED, "Timeout"],
    [grpc.status.PERMISSION_DENIED, "AccessDenied"],
    [grpc.status.INVALID_ARGUMENT, "MaximumAppendSizeExceeded"],
  ]);
  const pending = new Map();
  call.on("error", () => {}).on("end", () => call.end());
  call.on("data", async (request) => {
    const id = idOf(request.getCorrelationId());
    if (request.hasOptions()) pending.set(id, { options: request.getOptions(), messages: [] });
    const { options, messages } = pending.get(id);
    messages.push(...request.getProposedMessagesList());
    if (!request.getIsFinal()) return;
    pending.delete(id);
    const [name, expected] = [nameIn(options), expectedIn(options, options.getStreamPosition())];
    const { failure, revision, current } = await write(node, call, name, expected, messages);
    if ([grpc.status.NOT_FOUND, grpc.status.UNAUTHENTICATED].includes(failure?.code))
      return call.emit("error", failure);
    const reply = new BatchAppendResp().setCorrelationId(request.getCorrelationId());
    const type = current === undefined ? details.get(failure?.code) : "WrongExpectedVersion";
    if (type) {
      const code = failure?.code ?? grpc.status.ALREADY_EXISTS;
      reply.setError(packed(code, `event_store.client.${type}`, new sharedPb[type]()));
    } else if (failure) {
      reply.setError(packed(0, "google.protobuf.Empty", new GoogleEmpty()).setMessage(failure.details));
    } else reply.setSuccess(new BatchAppendResp.Success().setCurrentRevision(String(revision)));
    call.write(reply.setStreamIdentifier(identifier(name)));
  });
}
