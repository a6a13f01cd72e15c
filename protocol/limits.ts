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

  batchEntries: 65_536,
  /** Holds 65,536 messages of 128 B, or about 26,000 of 512 B, even if all are stragglers. */
  batchBytes: 15 * MiB,
  signUpsPerBatch: 512,
  clients: 2 ** 32 - 1,
  servers: 256,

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
  /** Checks in one search for bad shares or sign-ups; what is left unchecked is treated as bad. */
  treeSearchChecks: 1024,

  /** What a server holds for one sender, in memory and again on disk. All guests count as one. */
  heldBatchesPerSender: 32,
  heldBytesPerSender: 128 * MiB,
  /** Requests that cost a server a signature or a check of one: from all guests, or forged by one member. */
  costlyRequestsPerSecond: 50,
  /** Stored batches, and again checkpoint chunks, that a server reads for one member or for all guests. */
  servedBytesPerSecond: 128 * MiB,
  /** Replies to readers of the log and of the application's state, all together. */
  readerBytesPerSecond: 64 * MiB,
  httpConnections: 128,
  httpStreams: 16,
  logPageBatches: 256,
  queryBytes: 4 * KiB,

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

  /** A broker's totals. One client socket can take half of each, and one host three quarters. */
  sessions: 262_144,
  sessionsOpenedPerSecond: 10_000,
  reassemblyBytes: 128 * MiB,
  allSessionsQueueBytes: 512 * MiB,
  /** One session's unacknowledged messages. */
  sessionQueueBytes: 256 * KiB,
  sessionDatagramsPerSecond: 4096,
  sessionIdleMs: 300_000,

  mailboxMessages: 16_384,
  mailboxMessagesPerSender: 256,
} as const;
