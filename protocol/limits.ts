const KiB = 1024;
const MiB = 1024 * KiB;

/** Every limit that a user or a peer can meet. docs/limits.md lists them. */
export const LIMITS = {
  messageBytes: 64 * KiB,
  burstMessages: 1024,
  /** Room for the largest message and its length. */
  burstBytes: 64 * KiB + 4,
  queuedMessagesPerClient: 65_536,
  queuedBytesPerClient: 64 * MiB,
  /** Sign-ups and bursts that the clients of one process have under way with one list of brokers. The rest wait their turn. */
  requestsPerProcess: 1024,

  /** What an application may answer: to a message, to a burst, and to a batch beyond 31 bytes an entry. */
  resultBytes: 4 * KiB,
  burstResultBytes: 32 * KiB,
  batchResultBytes: 4 * MiB,
  /** Earlier results that one batch gives again. The clients of the rest ask again. */
  repeatedResultBytes: 2 * MiB,

  batchEntries: 65_536,
  /** Holds 65,536 messages of 128 B, or about 26,000 of 512 B, even if all are stragglers. */
  batchBytes: 15 * MiB,
  signUpsPerBatch: 512,
  clients: 2 ** 32 - 1,
  servers: 256,
  /** In the life of one cluster. Each must fit one payload of the ordering layer. */
  changes: 1024,

  /** One message between servers and brokers. */
  frameBytes: 16 * MiB,
  /** One message between a client and a broker, reassembled. */
  clientMessageBytes: 68 * KiB,
  /** One payload of the ordering layer. */
  orderedPayloadBytes: 64 * KiB,
  /** One proposal of the ordering layer. */
  proposalPayloads: 256,
  proposalBytes: 1 * MiB,
  /** What one source may have waiting to be ordered; more is refused. */
  pendingPayloadsPerSource: 1024,
  pendingBytesPerSource: 8 * MiB,
  /** A payload is left out of a decision if it is among this many that were decided last. */
  repeatWindowPayloads: 4096,

  /** What a broker holds, from submission to completion; beyond it clients are told to wait. */
  entriesPerBroker: 4 * 65_536,
  entryBytesPerBroker: 128 * MiB,
  batchesInFlightPerBroker: 8,
  pendingSignUpsPerBroker: 8192,
  signUpsPerBrokerPerSecond: 4096,
  /** Introductions and legitimacy proofs that wait for their check. */
  pendingCredentialsPerBroker: 65_536,
  /** Checks in one search for bad shares; what is left unchecked is treated as bad. */
  treeSearchChecks: 1024,

  /** What a server holds for one sender, in memory and again on disk. All guests count as one. */
  heldBatchesPerSender: 32,
  heldBytesPerSender: 128 * MiB,
  /** Batches that a server checks for one sender, so that none can hurry the others' to their expiry. */
  witnessedBatchesPerSecond: 200,

  /** Up to this much of a node's time a peer is served at once; beyond it, only when the node is idle. */
  peerShareMsPerSecond: 50,
  /** All guests together get no more of a server's time than this, on its main thread and its workers. */
  guestsMsPerSecond: 250,
  /** Frames that wait for their turn, from one member or from all guests. */
  waitingBytesPerSender: 128 * MiB,
  /** What a server sends in answer to one member, and to all guests. */
  servedBytesPerSecond: 128 * MiB,
  readerBytesPerSecond: 64 * MiB,
  /** A peer that sends a forgery is not heard for the shortest time plus a multiple of what the forgery cost. */
  shortestBarMs: 500,
  barMsPerCostMs: 100,
  longestBarMs: 60_000,
  httpConnections: 128,
  httpStreams: 16,
  logPageBatches: 256,
  queryBytes: 4 * KiB,
  /** Queries that wait for a height, from one reader and from all. */
  heldQueriesPerReader: 64,
  heldQueries: 1024,

  /** Frames that wait to be sent, to one member and to one guest. */
  memberQueueBytes: 64 * MiB,
  guestQueueBytes: 16 * MiB,
  guestConnections: 256,
  /** The unfinished frames and unsent replies of all guests together. */
  guestMemoryBytes: 128 * MiB,
  /** What a server reads from one guest, and from all. Each frame counts for `guestFrameCostBytes` more. */
  guestBytesPerSecond: 16 * MiB,
  allGuestsBytesPerSecond: 32 * MiB,
  guestFrameCostBytes: 4 * KiB,
  unfinishedHandshakes: 512,
  handshakeMs: 5000,
  handshakeBytes: 4 * KiB,
  /** Main-thread time for handshakes: with members' hosts, again with other hosts, and again for dialling. */
  handshakeMsPerSecond: 100,
  handshakeBurstMs: 2000,
  /** How often one member may link anew. */
  relinksPerSecond: 2,
  relinkBurst: 16,
  /** What a link can save up for bytes that carry no frame. */
  linkOverheadBytes: 128 * KiB,
  /** Read from one link before the others get their turn. */
  framesPerTurn: 256,

  /** A broker's totals. One client socket can take half of each, and one host three quarters. */
  sessions: 262_144,
  reassemblyBytes: 128 * MiB,
  allSessionsQueueBytes: 512 * MiB,
  /** Hosts take turns. Four seconds' worth can be saved up. */
  sessionsOpenedPerSecond: 4096,
  waitingHellos: 8192,
  /** One session's unacknowledged messages. */
  sessionQueueBytes: 256 * KiB,
  sessionDatagramsPerSecond: 4096,
  sessionIdleMs: 300_000,
  /** Sessions over WebSockets. They get at most half of a process's file descriptors. */
  webSockets: 65_536,

  /** An HTTP gateway's. Requests are counted for each route, and their bodies for all together. */
  gatewayConnections: 8192,
  gatewayRequests: 4096,
  gatewayBodyBytes: 64 * MiB,
  gatewayStreams: 64,
  /** Each answer holds its whole burst, so the bytes sent grow with the square of this. */
  gatewayBurstMessages: 256,
  /** The length of an idempotency key, and by default how long, how many and with how much they are kept. */
  idempotencyKeyBytes: 255,
  keptKeySeconds: 3600,
  keptKeys: 1_000_000,
  keptKeyBytes: 1024 * MiB,

  mailboxMessages: 16_384,
  mailboxMessagesPerSender: 256,
} as const;
