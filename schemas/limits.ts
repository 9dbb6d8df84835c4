/** Every bound on input, with its reason. docs/limits.md states them for users. */
export const limits = {
  /** Room for a SPIFFE id or a long path, and small enough to index. */
  identifierChars: 256,
  /** A resource, or a text among a call's arguments: the longest path that Linux opens, and most URLs. */
  resourceChars: 4_096,
  /** A reason, not a document. */
  noteChars: 1_024,
  /** The terms of a grant are read at every check that it could answer. */
  grantActions: 64,
  grantRules: 32,
  grantMeters: 8,
  /** The values of one `in` rule are held as a set. */
  ruleValues: 10_000,
  /** Arguments are recorded with each attempt, for good. */
  args: 32,
  argItems: 1_000,
  /** Each further need of a call is decided and recorded. */
  alsoNeeds: 999,
  /** The grants on the paths of one call. */
  chargedGrants: 10_000,
  /** A status is a note, not a document store. */
  textChars: 16_384,
  /** A line is held whole before it is parsed. */
  lineChars: 1 << 20,
  /** A workbook is unpacked whole. This is about 100,000 rows of grants. */
  workbookBytes: 64 << 20,
  /** A sheet of grants is held whole to put parents before their children. */
  reorderedRows: 100_000,
  /** A batch is stored in one piece, so this bounds how long other work waits. */
  batchEvents: 10_000,
  /** A batch is one row or one broker record. */
  batchBytes: 8 << 20,
  /** A Kafka record batch is decompressed whole. This is eight of our largest records, and 64 of a default producer's batches. */
  kafkaBatchBytes: 64 << 20,
  /** Each record of a batch becomes an object. This is the most that librdkafka can be set to send. */
  kafkaBatchRecords: 1_000_000,
  /** Dead letters wait in memory while their topic fails. Past this many on a partition, commands wait too. */
  unsentDeadLetters: 1_000,
  /** A healthy processor looks at each partition several times a second, so one that is this far behind is not ready. */
  commandDelayMs: 5_000,
  /** A path is reported whole in every allow. */
  chainDepth: 256,
  /** A policy is one record, read at every open. */
  policyActions: 1_000,
  /** A denial stays readable however many grants the actor has lost. */
  reasons: 16,
  /** The closure is quadratic in the principals of a coordinate. */
  closurePairs: 1_000_000,
  /** One page of a listing. */
  pageItems: 10_000,
  /** A browser sorts and searches this many grants at once. */
  grantsListed: 5_000,
  /** One HTTP request body. */
  bodyBytes: 4 << 20,
  /** No valid document nests this deep, and deeper ones exhaust the stack of what prints them. */
  jsonDepth: 32,
  /** A KurrentDB call with no answer. Over twice the 2 s in which the server itself gives up on a write. */
  kurrentAnswerMs: 5_000,
  /** A PostgreSQL query with no answer. Twice the 5 s for which an append waits for another's lock. */
  postgresAnswerMs: 10_000,
  /** A peer is on the same network, and the next one is tried after this. */
  peerConnectMs: 2_000,
  /** A peer's silence during a forwarded request. A channel's heartbeats come far more often. */
  peerAnswerMs: 120_000,
  /** The schemas that one in a registry refers to, at any depth. Each is a request, for which commands wait. */
  schemaReferences: 100,
  /** How far ahead an identity provider's clock may run. Synchronised clocks differ by far less. */
  clockToleranceMs: 30_000,
  /** One request to an identity provider, for which callers wait. */
  providerTimeoutMs: 5_000,
  /** How long a provider's keys are trusted unseen: a withdrawn key works, and an outage is ridden out, this long. */
  providerKeysMs: 600_000,
  /** A node reads the withdrawals twice in this time, and a withdrawal waits this long before it is acknowledged. */
  withdrawalLeaseMs: 1_000,
  /** A loop that spawns agents is stopped long before it fills the log. */
  liveSubAgents: 1_000,
  delegationsPerSecond: 20,
  delegationBurst: 200,
  /** Requests that only end authority go first, this often for each account. Each may hold a busy node up for a round trip. */
  stopsPerSecond: 20,
  stopBurst: 200,
  /** A sub-agent's token names each token above it, and must fit a header. */
  subAgentDepth: 16,
  /** Open requests are held in memory, and listed whole. */
  openRequestsOfStream: 1_000,
  /** A person reads the whole call. */
  requestChars: 65_536,
  /** Each need that the asker lacks becomes a grant, with all the arguments as its rules. */
  requestNeeds: 50,
  /** A request lapses after this, unless it says otherwise: about as long as an agent's task waits. */
  requestMs: 900_000,
  longestRequestMs: 7 * 86_400_000,
  /** A closed request is kept so that its asker can learn the answer. This outlasts any approval. */
  closedRequestMs: 3_600_000,
  closedRequests: 1_000,
  closedRequestChars: 4 << 20,
  /** However many others have closed, each account can still read this many of its own. */
  ownClosedRequests: 20,
  /** An approval is for now: time for an agent to come back, and not to save it up. */
  approvalMs: 600_000,
  approvalTicks: 1_000,
  /** How long a guarded call waits for a person, unless it says otherwise. */
  approvalWaitMs: 300_000,
  /** One wait for an answer ends before the 30 s after which clients and proxies give up. */
  requestPollMs: 20_000,
  /** More may be able to answer, and can. */
  approversListed: 20,
  approversTried: 200,
  /** With waits that double from a second, these tries span about as long as a request is open. */
  webhookTries: 11,
  webhookAnswerMs: 10_000,
  /** Messages wait in memory while their receiver fails. */
  webhooksPending: 1_000,
  /** The names suggested for a mistyped one fit a line. */
  nearMisses: 5,
  /** The longest path that Linux opens. */
  pathChars: 4_096,
  /** The gate holds a message whole. The file-system server sends a media file twice in base64, so this fits 90 MB. */
  gateMessageBytes: 256 << 20,
  /** Each resource of a gated call is decided and recorded. */
  gateNeeds: 1_000,
  /** Each request under way holds its message, and a watch on its authority. */
  gateOpenRequests: 1_000,
  /** The ids of cancelled requests are kept, so that a late answer is not taken for another's. */
  gateAbandonedIds: 100_000,
  /** Sub-agents are principals too, so the processes of all of them together are bounded as well. */
  gateProcesses: 256,
  /** Sockets of a listening gate, and the tokens that it keeps a way to the service for. */
  gateConnections: 10_000,
  /** Few clients end their sessions, so one that has nothing open for this long is closed. */
  gateIdleMs: 30 * 60_000,
  /** A call that waits for a person's input, or runs as a task, is given up after this. */
  gateWaitingMs: 60 * 60_000,
  /** Results of calls that wait for the log to come back. */
  gateUnsentResults: 10_000,
  /** The paper's largest constructions. */
  episodeCoordinates: 16,
  /** An episode is held and replayed whole. Told as text, this many events fill a context of about a million tokens. */
  episodeEvents: 20_000,
  /** An episode is one line of its file. A generated one of the greatest length takes about a fifth of this. */
  episodeChars: 16 << 20,
  /** A run keeps a few bytes for each pair of each cell. */
  runPairs: 1_000_000,
  runCells: 1_000,
  /** Past this share of a cell's episodes, unusable replies alone could cost a fifth of its pairs. */
  unusableShare: 0.1,
  /** So many in a row are no passing fault of a router, and every further request would be paid for and thrown away. */
  repliesOfAnotherModel: 8,
} as const;

/** A count as messages show it: 10,000. */
export function count(value: number): string {
  return String(value).replace(/\B(?=(\d{3})+$)/g, ",");
}
