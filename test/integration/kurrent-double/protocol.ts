/** KurrentDB's messages, from the client's generated code, and its errors, with the server's codes and trailers. */
import { createRequire } from "node:module";

const load = createRequire(createRequire(import.meta.url).resolve("@eventstore/db-client"));
export const grpc = load("@grpc/grpc-js");
export const { Any } = load("google-protobuf/google/protobuf/any_pb");
export const { Empty: GoogleEmpty } = load("google-protobuf/google/protobuf/empty_pb");
export const [streamsPb, persistentPb, sharedPb, gossipPb, featuresPb, statusPb] = [
  "streams",
  "persistent",
  "shared",
  "gossip",
  "serverfeatures",
  "status",
].map((name) => load(`../generated/${name}_pb`));
export const { StreamsService } = load("../generated/streams_grpc_pb");
export const { PersistentSubscriptionsService } = load("../generated/persistent_grpc_pb");
export const { GossipService } = load("../generated/gossip_grpc_pb");
export const { ServerFeaturesService } = load("../generated/serverfeatures_grpc_pb");

export const nameIn = (options) => Buffer.from(options.getStreamIdentifier().getStreamName_asU8()).toString();
export const identifier = (name) => new sharedPb.StreamIdentifier().setStreamName(Uint8Array.from(Buffer.from(name)));
export const idOf = (id) => JSON.stringify(id.toObject());

function failure(code, details, trailers = {}) {
  const metadata = new grpc.Metadata();
  for (const [key, value] of Object.entries(trailers)) metadata.set(key, String(value));
  return { code: grpc.status[code], details, metadata };
}

export const failures = {
  notReady: () => failure("UNAVAILABLE", "Server Is Not Ready"),
  notLeader: ({ host, port }) =>
    failure("NOT_FOUND", "Leader info available", {
      exception: "not-leader",
      "leader-endpoint-host": host,
      "leader-endpoint-port": port,
    }),
  commitTimeout: () => failure("ABORTED", "Operation timed out: Commit phase timeout."),
  unauthenticated: () => failure("UNAUTHENTICATED", "Received HTTP status code 401"),
  accessDenied: () => failure("PERMISSION_DENIED", "Access Denied", { exception: "access-denied" }),
  tooLarge: (bytes) =>
    failure("INVALID_ARGUMENT", `Maximum Append Size of ${bytes} Exceeded.`, {
      exception: "maximum-append-size-exceeded",
      "maximum-append-size": bytes,
    }),
  groupExists: (stream, group) =>
    failure("ALREADY_EXISTS", `Subscription group ${group} on stream ${stream} exists.`, {
      exception: "persistent-subscription-exists",
      "stream-name": stream,
      "group-name": group,
    }),
  noGroup: (stream, group) =>
    failure("NOT_FOUND", `Subscription group ${group} on stream ${stream} does not exist.`, {
      exception: "persistent-subscription-does-not-exist",
      "stream-name": stream,
      "group-name": group,
    }),
};

export function eventResponse({ ReadResp }, name, revision, message) {
  const recorded = new ReadResp.ReadEvent.RecordedEvent().setId(message.getId()).setStreamIdentifier(identifier(name));
  recorded.setStreamRevision(String(revision)).setData(message.getData_asU8());
  message.getMetadataMap().forEach((value, key) => {
    recorded.getMetadataMap().set(key, value);
  });
  return new ReadResp().setEvent(new ReadResp.ReadEvent().setEvent(recorded));
}
